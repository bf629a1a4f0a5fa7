process STREAMPHASE_PAIRS {
    tag "${meta.id}"
    label 'process_single'

    conda "${moduleDir}/environment.yml"

    input:
    tuple val(meta), path(vcf, stageAs: 'calls??/*')
    tuple val(meta2), path(variants, stageAs: 'variants/*')
    tuple val(meta3), path(genes, stageAs: 'genes/*')

    output:
    tuple val(meta), path('*.pairs.tsv'), emit: pairs
    tuple val(meta), path('*.variants.tsv'), emit: variants
    tuple val(meta), path('*.genes.tsv'), emit: genes, optional: true
    path 'versions.yml', emit: versions
    tuple val("${task.process}"), val('streamphase'), eval("streamphase --version | cut -d ' ' -f 2"), emit: versions_streamphase, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    streamphase pairs \\
        ${shellWords(vcf)} \\
        --variants ${shellWords(variants)} \\
        ${genes ? "--genes ${shellWords(genes)} --gene-table ${shellWords("./${prefix}.genes.tsv")}" : ''} \\
        ${args} \\
        --variant-table ${shellWords("./${prefix}.variants.tsv")} \\
        --output ${shellWords("./${prefix}.pairs.tsv")}

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    touch ${shellWords("./${prefix}.pairs.tsv")} ${shellWords("./${prefix}.variants.tsv")}

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """
}

def listOf(files) {
    return files instanceof Collection ? files.collect() : [files]
}

// A name, or each of a list of names, as one word of Bash.
def shellWords(names) {
    return listOf(names).collect { name -> "'" + name.toString().replace("'", "'\\''") + "'" }.join(' ')
}
