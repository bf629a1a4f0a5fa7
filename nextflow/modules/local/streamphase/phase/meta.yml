name: streamphase_phase
description: Phase variant calls with aligned reads
keywords:
  - phasing
  - haplotype
  - vcf
tools:
  - streamphase:
      description: A streaming haplotype phaser
      doi: no DOI available
      licence: ["MIT"]
      identifier: ""
input:
  - - meta:
        type: map
        description: "A map of sample information, such as `[id:'sample1']`. Its optional `scaffold_files` says how many of the last files in `vcf` are scaffolds, and `hic_files` how many of the last in `bam` are Hi-C, Omni-C or Pore-C"
    - vcf:
        type: file
        description: Calls with genotypes. In a list, the later files are further calls of the same samples, such as structural variants or repeats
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
    - pedigree:
        type: file
        description: A pedigree, or `[]`
        pattern: "*.ped"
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
output:
  vcf:
    - - meta:
          type: map
          description: The map that came in
      - "*.vcf.gz":
          type: file
          description: The phased calls
          pattern: "*.vcf.gz"
  tbi:
    - - meta:
          type: map
          description: The map that came in
      - "*.vcf.gz.tbi":
          type: file
          description: Their index
          pattern: "*.vcf.gz.tbi"
  csi:
    - - meta:
          type: map
          description: The map that came in
      - "*.vcf.gz.csi":
          type: file
          description: Their index in place of the TBI, if a position is past 512 Mb
          pattern: "*.vcf.gz.csi"
  summary:
    - - meta:
          type: map
          description: The map that came in
      - "*.summary.json":
          type: file
          description: The figures of the run
          pattern: "*.summary.json"
  versions:
    - versions.yml:
        type: file
        description: The version of streamphase
        pattern: "versions.yml"
  also:
    - - meta:
          type: map
          description: The map that came in
      - "also/*.vcf.gz":
          type: file
          description: The further calls, phased, in the order in which they came
          pattern: "also/*.vcf.gz"
  also_index:
    - - meta:
          type: map
          description: The map that came in
      - "also/*.{tbi,csi}":
          type: file
          description: Their indexes
          pattern: "also/*.{tbi,csi}"
  other_copies:
    - - meta:
          type: map
          description: The map that came in
      - "*.other_copies.bed":
          type: file
          description: The regions in which reads come from a copy that the reference lacks
          pattern: "*.other_copies.bed"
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
