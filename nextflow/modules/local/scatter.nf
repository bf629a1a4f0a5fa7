// The steps around the phasing. Their files have fixed names, so nothing here needs quoting.

process READ_SHEET {
    label 'process_single'

    input:
    path 'sheet'

    output:
    stdout

    script:
    """
    read_sheet.py sheet
    """

    stub:
    """
    read_sheet.py sheet
    """
}

process GROUP_CONTIGS {
    tag "${meta.id}"
    label 'process_single'

    input:
    tuple val(meta), path('calls??', arity: '1..*')
    val groups

    output:
    tuple val(meta), stdout

    script:
    """
    set -o pipefail
    for calls in calls??; do
        [ \$calls = calls01 ] || bcftools query --format '%CHROM\\n' \$calls | uniq
    done > further
    bcftools query --format '%CHROM\\t\\n' calls01 | group_contigs.py ${groups} further
    """

    stub:
    """
    echo '[[]]'
    """
}

process GATHER {
    tag "${meta.id}"
    label 'process_single'

    input:
    tuple val(meta), path('part????.vcf.gz', arity: '1..*')

    output:
    tuple val(meta), path('phased.vcf.gz'), path('phased.vcf.gz.{tbi,csi}')

    script:
    // Compressed blocks are copied, so that no record is formatted anew. The headers differ in
    // their command line, and in the contigs that the calls had not declared.
    """
    bcftools concat --naive-force --output phased.vcf.gz part*.vcf.gz
    bcftools index --tbi phased.vcf.gz || bcftools index --csi phased.vcf.gz
    """

    stub:
    """
    gzip < /dev/null > phased.vcf.gz
    touch phased.vcf.gz.tbi
    """
}

process GATHER_IMBALANCE {
    tag "${meta.id}"
    label 'process_single'

    input:
    tuple val(meta), path('part????.bed', arity: '1..*')

    output:
    tuple val(meta), path('imbalance.bed')

    script:
    """
    cat part*.bed > imbalance.bed
    """
}

process STATS {
    tag "${meta.id}"
    label 'process_single'

    input:
    tuple val(meta), path('phased??.vcf.gz', arity: '1..*'), path('part????.json', arity: '1..*'), path('part????.bed', arity: '1..*')

    output:
    tuple val(meta), path('*.stats.tsv'), path('other_copies.bed')

    script:
    """
    stats_by_sample.py part*.json -- phased*.vcf.gz
    cat part*.bed > other_copies.bed
    """

    stub:
    """
    touch 1.stats.tsv other_copies.bed
    """
}
