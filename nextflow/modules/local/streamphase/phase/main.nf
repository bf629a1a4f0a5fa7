process STREAMPHASE_PHASE {
    tag "${meta.id}"
    label 'process_low'

    conda "${moduleDir}/environment.yml"

    input:
    tuple val(meta), path(vcf, stageAs: 'calls/*'), path(tbi, stageAs: 'calls/*'), path(bam, stageAs: 'reads??/*'), path(bai, stageAs: 'reads??/*'), path(pedigree, stageAs: 'pedigree/*')
    tuple val(meta2), path(fasta, stageAs: 'reference/*'), path(fai, stageAs: 'reference/*')

    output:
    tuple val(meta), path('*.vcf.gz'), emit: vcf
    tuple val(meta), path('*.vcf.gz.tbi'), emit: tbi, optional: true
    tuple val(meta), path('*.vcf.gz.csi'), emit: csi, optional: true
    tuple val(meta), path('*.summary.json'), emit: summary
    path 'versions.yml', emit: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    streamphase phase \\
        ${shellWords(vcf)} ${shellWords(bam)} \\
        ${fasta ? "--reference ${shellWords(fasta)}" : ''} \\
        ${pedigree ? "--ped ${shellWords(pedigree)}" : ''} \\
        --threads ${task.cpus} \\
        ${args} \\
        --summary ${shellWords("./${prefix}.summary.json")} \\
        --output ${shellWords("./${prefix}.vcf.gz")} \\
        --write-index

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    gzip < /dev/null > ${shellWords("./${prefix}.vcf.gz")}
    touch ${shellWords("./${prefix}.vcf.gz.tbi")} ${shellWords("./${prefix}.summary.json")}

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """
}

// A name, or each of a list of names, as one word of Bash.
def shellWords(names) {
    def list = names instanceof Collection ? names : [names]
    return list.collect { name -> "'" + name.toString().replace("'", "'\\''") + "'" }.join(' ')
}
