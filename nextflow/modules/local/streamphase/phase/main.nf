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
    tuple val(meta), path('somatic/*.vcf.gz'), emit: somatic, optional: true
    tuple val(meta), path('somatic/*.{tbi,csi}'), emit: somatic_index, optional: true
    tuple val(meta), path('*.imbalance.bed'), emit: imbalance, optional: true
    tuple val("${task.process}"), val('streamphase'), eval("streamphase --version | cut -d ' ' -f 2"), emit: versions_streamphase, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def vcfs = shareOut(vcf, [somatic: meta.somatic_files, scaffold: meta.scaffold_files])
    def bams = shareOut(bam, [tumour: meta.tumour_files, hic: meta.hic_files])
    def shared = shareOut(fasta, [panel: meta2?.panel_files, 'genetic-map': meta2?.map_files])
    def named = [reference: shared.first] + shared.subMap('panel', 'genetic-map') + vcfs.subMap('scaffold') + bams.subMap('tumour', 'hic')
    def flags = named.collectMany { flag, paths -> paths.collect { path -> "--${flag} ${shellWords(path)}" } }
    def also = [vcfs.first.drop(1), furtherOutputs(vcfs.first, prefix)].transpose().collect { pair -> "--also ${shellWords(pair)}" }
    """
    mkdir -p also somatic
    streamphase phase \\
        ${shellWords(vcfs.first[0])} ${shellWords(bams.first)} \\
        ${(also + flags).join(' ')} \\
        ${vcfs.somatic ? "--somatic ${shellWords([vcfs.somatic[0], "somatic/${prefix}.vcf.gz"])}" : ''} \\
        ${bams.tumour ? "--imbalance ${shellWords("./${prefix}.imbalance.bed")}" : ''} \\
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
    def vcfs = shareOut(vcf, [somatic: meta.somatic_files, scaffold: meta.scaffold_files])
    def further = furtherOutputs(vcfs.first, prefix) + (vcfs.somatic ? ["somatic/${prefix}.vcf.gz"] : [])
    """
    mkdir -p also somatic
    ${further.collect { name -> "gzip < /dev/null > ${shellWords(name)}; touch ${shellWords(name + '.tbi')}" }.join('; ')}
    ${meta.tumour_files ? "touch ${shellWords("./${prefix}.imbalance.bed")}" : ''}
    gzip < /dev/null > ${shellWords("./${prefix}.vcf.gz")}
    touch ${shellWords("./${prefix}.vcf.gz.tbi")} ${shellWords("./${prefix}.summary.json")}
    touch ${shellWords("./${prefix}.other_copies.bed")}

    printf '"%s":\\n    streamphase: %s\\n' '${task.process}' "\$(streamphase --version | cut -d ' ' -f 2)" > versions.yml
    """
}

// The last of the files go to the kinds in `counts`, in that order, and the others to `first`.
def shareOut(files, counts) {
    return counts.keySet().toList().reverse().inject([first: listOf(files)]) { kinds, kind ->
        def count = counts[kind] ?: 0
        kinds + [first: kinds.first.dropRight(count), (kind): kinds.first.takeRight(count)]
    }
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
