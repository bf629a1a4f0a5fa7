name: streamphase_count
description: Count the reads and the methylation of each haplotype, in genes or windows
keywords:
  - allele-specific expression
  - methylation
  - haplotype
tools:
  - streamphase:
      description: A streaming haplotype phaser
      doi: no DOI available
      licence: ["MIT"]
      identifier: ""
input:
  - - meta:
        type: map
        description: "A map of sample information, such as `[id:'sample1']`"
    - vcf:
        type: file
        description: Phased calls, as one file or a list of files that share their phase sets
        pattern: "*.{vcf,vcf.gz,bcf}"
    - tbi:
        type: file
        description: Its index, or those of the list in the same order, or `[]`
        pattern: "*.{tbi,csi}"
    - bam:
        type: file
        description: Reads sorted by coordinate, as one file or a list
        pattern: "*.{bam,cram,sam}"
    - bai:
        type: file
        description: An index for each file of reads, in the same order, or `[]`
        pattern: "*.{bai,csi,crai}"
  - - meta2:
        type: map
        description: A map of reference information
    - fasta:
        type: file
        description: The reference, or `[]`
        pattern: "*.{fa,fasta,fa.gz,fasta.gz}"
    - fai:
        type: file
        description: Its index, with the .gzi as a list if it is bgzipped, or `[]`
        pattern: "*.{fai,gzi}"
  - - meta3:
        type: map
        description: A map of information on the genes
    - genes:
        type: file
        description: The genes, or `[]` if `ext.args` has `--window`
        pattern: "*.{bed,gff3,gtf,gz}"
output:
  counts:
    - - meta:
          type: map
          description: The map that came in
      - "*.counts.tsv":
          type: file
          description: A row for each sample, region and phase set
          pattern: "*.counts.tsv"
  versions:
    - versions.yml:
        type: file
        description: The version of streamphase
        pattern: "versions.yml"
  versions_streamphase:
    - - ${task.process}:
          type: string
          description: The name of the process
      - streamphase:
          type: string
          description: The name of the tool
      - streamphase --version | cut -d ' ' -f 2:
          type: eval
          description: The command that prints its version
topics:
  versions:
    - - ${task.process}:
          type: string
          description: The name of the process
      - streamphase:
          type: string
          description: The name of the tool
      - streamphase --version | cut -d ' ' -f 2:
          type: eval
          description: The command that prints its version
authors:
  - The streamphase developers
