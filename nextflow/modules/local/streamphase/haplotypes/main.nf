process STREAMPHASE_HAPLOTYPES {
    tag "${meta.id}"
    label 'process_low'

    conda "${moduleDir}/environment.yml"

    input:
    tuple val(meta), path(vcf, stageAs: 'calls??/*'), path(tbi, stageAs: 'calls??/*'), path(bam, stageAs: 'reads??/*'), path(bai, stageAs: 'reads??/*')
    tuple val(meta2), path(fasta, stageAs: 'reference/*'), path(fai, stageAs: 'reference/*')
    tuple val(meta3), path(genes, stageAs: 'genes/*')

    output:
    tuple val(meta), path('*.haplotypes.fa'), emit: fasta
    tuple val(meta), path('*.haplotypes.tsv'), emit: table
    path 'versions.yml', emit: versions
    tuple val("${task.process}"), val('streamphase'), eval("streamphase --version | cut -d ' ' -f 2"), emit: versions_streamphase, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def reads = listOf(bam).collect { path -> "--reads ${shellWords(path)}" }
    """
    streamphase haplotypes \\
        ${shellWords(vcf)} \\
        ${reads.join(' ')} \\
        --reference ${shellWords(fasta)} \\
        ${genes ? "--genes ${shellWords(genes)}" : ''} \\
        --threads ${task.cpus} \\
        ${args} \\
        --output ${shellWords("./${prefix}.haplotypes.fa")} \\
        --table ${shellWords("./${prefix}.haplotypes.tsv")}

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    touch ${shellWords("./${prefix}.haplotypes.fa")} ${shellWords("./${prefix}.haplotypes.tsv")}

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
