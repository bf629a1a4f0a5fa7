name: streamphase_pairs
description: Tell whether two variants of a gene are in cis or in trans
keywords:
  - compound heterozygote
  - vcf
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
  - - meta2:
        type: map
        description: A map of information on the variants
    - variants:
        type: file
        description: The variants of interest
        pattern: "*.{vcf,vcf.gz,bcf}"
  - - meta3:
        type: map
        description: A map of information on the genes
    - genes:
        type: file
        description: The genes, or `[]` to pair within each contig
        pattern: "*.{bed,gff3,gtf,gz}"
output:
  pairs:
    - - meta:
          type: map
          description: The map that came in
      - "*.pairs.tsv":
          type: file
          description: A row for each two variants
          pattern: "*.pairs.tsv"
  variants:
    - - meta:
          type: map
          description: The map that came in
      - "*.variants.tsv":
          type: file
          description: Each variant's haplotype and parent
          pattern: "*.variants.tsv"
  genes:
    - - meta:
          type: map
          description: The map that came in
      - "*.genes.tsv":
          type: file
          description: Which genes lie whole in one block
          pattern: "*.genes.tsv"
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
