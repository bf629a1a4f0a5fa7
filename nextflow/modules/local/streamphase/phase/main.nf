process STREAMPHASE_PHASE {
    tag "${meta.id}"
    label 'process_low'

    conda "${moduleDir}/environment.yml"

    input:
    tuple val(meta), path(vcf, stageAs: 'calls??/*'), path(tbi, stageAs: 'calls??/*'), path(bam, stageAs: 'reads??/*'), path(bai, stageAs: 'reads??/*'), path(pedigree, stageAs: 'pedigree/*')
    tuple val(meta2), path(fasta, stageAs: 'reference/*'), path(fai, stageAs: 'reference/*')

    output:
    tuple val(meta), path('*.vcf.gz'), emit: vcf
    tuple val(meta), path('*.vcf.gz.tbi'), emit: tbi, optional: true
    tuple val(meta), path('*.vcf.gz.csi'), emit: csi, optional: true
    tuple val(meta), path('*.summary.json'), emit: summary
    path 'versions.yml', emit: versions
    tuple val(meta), path('also/*.vcf.gz'), emit: also, optional: true
    tuple val(meta), path('also/*.{tbi,csi}'), emit: also_index, optional: true
    tuple val(meta), path('*.other_copies.bed'), emit: other_copies
    tuple val("${task.process}"), val('streamphase'), eval("streamphase --version | cut -d ' ' -f 2"), emit: versions_streamphase, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def calls = listOf(vcf).dropRight(meta.scaffold_files ?: 0)
    def reads = listOf(bam).dropRight(meta.hic_files ?: 0)
    def scaffolds = listOf(vcf).drop(calls.size()).collect { path -> "--scaffold ${shellWords(path)}" }
    def contacts = listOf(bam).drop(reads.size()).collect { path -> "--hic ${shellWords(path)}" }
    def also = [calls.drop(1), furtherOutputs(calls, prefix)].transpose().collect { pair -> "--also ${shellWords(pair)}" }
    """
    mkdir -p also
    streamphase phase \\
        ${shellWords(calls.first())} ${shellWords(reads)} \\
        ${(also + scaffolds + contacts).join(' ')} \\
        ${fasta ? "--reference ${shellWords(fasta)}" : ''} \\
        ${pedigree ? "--ped ${shellWords(pedigree)}" : ''} \\
        --threads ${task.cpus} \\
        ${args} \\
        --summary ${shellWords("./${prefix}.summary.json")} \\
        --other-copies ${shellWords("./${prefix}.other_copies.bed")} \\
        --output ${shellWords("./${prefix}.vcf.gz")} \\
        --write-index

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    def also = furtherOutputs(listOf(vcf).dropRight(meta.scaffold_files ?: 0), prefix).collect { name -> "gzip < /dev/null > ${shellWords(name)}; touch ${shellWords(name + '.tbi')}" }
    """
    mkdir -p also
    ${also.join('; ')}
    gzip < /dev/null > ${shellWords("./${prefix}.vcf.gz")}
    touch ${shellWords("./${prefix}.vcf.gz.tbi")} ${shellWords("./${prefix}.summary.json")}
    touch ${shellWords("./${prefix}.other_copies.bed")}

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """
}

// They are numbered so that their names sort in the order of the further calls.
def furtherOutputs(vcf, prefix) {
    return (1..<listOf(vcf).size()).collect { number -> "also/${prefix}.${number.toString().padLeft(2, '0')}.vcf.gz".toString() }
}

def listOf(files) {
    return files instanceof Collection ? files.collect() : [files]
}

// A name, or each of a list of names, as one word of Bash.
def shellWords(names) {
    return listOf(names).collect { name -> "'" + name.toString().replace("'", "'\\''") + "'" }.join(' ')
}
