process STREAMPHASE_HAPLOTAG {
    tag "${meta.id}"
    label 'process_medium'

    conda "${moduleDir}/environment.yml"

    input:
    tuple val(meta), path(vcf, stageAs: 'calls??/*'), path(tbi, stageAs: 'calls??/*'), path(bam, stageAs: 'reads??/*'), path(bai, stageAs: 'reads??/*')
    tuple val(meta2), path(fasta, stageAs: 'reference/*'), path(fai, stageAs: 'reference/*')

    output:
    tuple val(meta), path('*.{bam,cram}'), emit: bam
    tuple val(meta), path('*.{bai,csi,crai}'), emit: index
    path 'versions.yml', emit: versions
    tuple val("${task.process}"), val('streamphase'), eval("streamphase --version | cut -d ' ' -f 2"), emit: versions_streamphase, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def also = listOf(vcf).drop(1).collect { calls -> "--also ${shellWords(calls)}" }
    """
    streamphase haplotag \\
        ${shellWords(listOf(vcf).first())} ${shellWords(bam)} \\
        ${also.join(' ')} \\
        ${fasta ? "--reference ${shellWords(fasta)}" : ''} \\
        --threads ${task.cpus} \\
        ${args} \\
        --output ${shellWords("./${prefix}.${wantsCram(args) ? 'cram' : 'bam'}")} \\
        --write-index

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """

    stub:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def endings = wantsCram(args) ? ['cram', 'cram.crai'] : ['bam', 'bam.bai']
    """
    touch ${shellWords(endings.collect { ending -> "./${prefix}.${ending}" })}

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """
}

def wantsCram(args) {
    return (args =~ /(^|\s)(-O|--output-type)[\s=]*cram\b/).find()
}

def listOf(files) {
    return files instanceof Collection ? files.collect() : [files]
}

// A name, or each of a list of names, as one word of Bash.
def shellWords(names) {
    return listOf(names).collect { name -> "'" + name.toString().replace("'", "'\\''") + "'" }.join(' ')
}
