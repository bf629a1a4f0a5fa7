# From the root of a checkout: conda build -c conda-forge -c bioconda packaging/conda
package:
  name: streamphase
  version: 0.1.0

source:
  path: ../..

build:
  number: 0
  entry_points:
    - streamphase = streamphase.cli.main:main
  script:
    # The wheel of the Python package deflate is bundled, as no conda package of it is known.
    - env -u PIP_NO_INDEX {{ PYTHON }} -m pip install --no-deps --only-binary=deflate 'deflate>=0.8.1'
    - env {{ PYTHON }} -m pip install --no-deps --no-build-isolation .

requirements:
  host:
    - python >=3.11
    - pip
    - hatchling >=1.27
  run:
    - python
    - click >=8.2
    - cyvcf2 >=0.33
    - jinja2 >=3.1
    - matplotlib-base >=3.9
    - numba >=0.62
    - numpy >=2.0
    - pillow >=10.1
    - pysam >=0.24
    - scipy >=1.13
    - tabulate >=0.9

test:
  commands:
    - pip check
    - streamphase demo
  requires:
    - pip

about:
  summary: A streaming haplotype phaser
  license: MIT
  license_file: LICENSE
