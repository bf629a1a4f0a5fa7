# From the root of a checkout: docker build --file packaging/Dockerfile --tag streamphase .
FROM python:3.11-slim-bookworm

# The Nextflow workflow gathers with bcftools, and Nextflow watches its tasks with ps.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends bcftools procps \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY streamphase /src/streamphase

# The kernels are kept inside the package, where any user of a read-only image finds them.
RUN pip install --no-cache-dir /src \
    && rm -rf /src \
    && streamphase warmup

CMD ["streamphase", "--help"]
