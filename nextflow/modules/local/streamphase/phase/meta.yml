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
        description: "A map of sample information, such as `[id:'sample1']`. Its optional `somatic_files` (0 or 1) and `scaffold_files` count the last files in `vcf`, in that order. `tumour_files` and `hic_files` count the last in `bam`"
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
        description: A map of reference information. Its optional `panel_files` and `map_files` count the last files in `fasta`, in that order
    - fasta:
        type: file
        description: The reference, or `[]`. In a list, a reference panel and genetic maps may follow
        pattern: "*.{fa,fasta,fa.gz,fasta.gz}"
    - fai:
        type: file
        description: Their indexes, with the .gzi if the reference is bgzipped, or `[]`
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
  somatic:
    - - meta:
          type: map
          description: The map that came in
      - "somatic/*.vcf.gz":
          type: file
          description: The somatic calls, phased
          pattern: "somatic/*.vcf.gz"
  somatic_index:
    - - meta:
          type: map
          description: The map that came in
      - "somatic/*.{tbi,csi}":
          type: file
          description: Their index
          pattern: "somatic/*.{tbi,csi}"
  imbalance:
    - - meta:
          type: map
          description: The map that came in
      - "*.imbalance.bed":
          type: file
          description: The haplotypes' shares of the tumour
          pattern: "*.imbalance.bed"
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
