#!/usr/bin/env nextflow

// Phases each sample of a sheet in groups of contigs, and gathers the groups. See docs/workflows.md.

include { GATHER ; GATHER_IMBALANCE ; GROUP_CONTIGS ; READ_SHEET ; STATS } from './modules/local/scatter'
include { STREAMPHASE_COUNT } from './modules/local/streamphase/count/main'
include { STREAMPHASE_HAPLOTAG } from './modules/local/streamphase/haplotag/main'
include { STREAMPHASE_HAPLOTYPES } from './modules/local/streamphase/haplotypes/main'
include { STREAMPHASE_PAIRS } from './modules/local/streamphase/pairs/main'
include { STREAMPHASE_PHASE } from './modules/local/streamphase/phase/main'

workflow {
    checkParameters()
    def sheet = file(params.input, checkIfExists: true, glob: false)
    def reference = channel.value(referenceFiles(params.fasta))
    def genes = channel.value([[:], optionalFile(params.genes)])
    def rows = READ_SHEET(sheet).flatMap { text -> parseJson(text) }

    // meta, all the VCFs, their indexes, all the reads, their indexes, pedigree
    def samples = rows.map { row -> sampleFiles(row, sheet) }
    def groups = GROUP_CONTIGS(samples.map { sample -> [sample[0], sample[1].dropRight(sample[0].scaffold_files)] }, params.groups)
    def parts = samples.join(groups).flatMap { sample -> scatter(sample) }
    STREAMPHASE_PHASE(parts, channel.value(withPanel(referenceFiles(params.fasta))))

    // Each part of each VCF, with its kind. That of the first VCF is empty.
    def further = STREAMPHASE_PHASE.out.also.flatMap { meta, files ->
        def sorted = (files instanceof Collection ? files : [files]).toSorted { path -> path.name }
        [meta.further, sorted].transpose().collect { pair -> [meta, pair[0], pair[1]] }
    }
    def pieces = STREAMPHASE_PHASE.out.vcf
        .map { meta, vcf -> [meta, '', vcf] }
        .mix(further, STREAMPHASE_PHASE.out.somatic.map { meta, vcf -> [meta, 'somatic', vcf] })

    // The key knows how many parts there are, so no sample waits for another.
    def complete = pieces
        .map { meta, kind, vcf -> [groupKey(meta.subMap('id', 'further', 'somatic_files') + [kind: kind], meta.parts), [meta.part, vcf]] }
        .groupTuple()
        .map { key, found -> [key.getGroupTarget(), column(found, 1)] }
    def phased = GATHER(complete)

    def shares = STREAMPHASE_PHASE.out.imbalance
        .map { meta, bed -> [groupKey(meta.subMap('id'), meta.parts), [meta.part, bed]] }
        .groupTuple()
        .map { key, found -> [key.getGroupTarget(), column(found, 1)] }
    GATHER_IMBALANCE(shares)

    // A sample's germline VCFs, and their indexes.
    def together = phased
        .filter { one -> one[0].kind != 'somatic' }
        .map { meta, vcf, index -> [groupKey(meta.subMap('id'), 1 + meta.further.size()), [meta.kind, vcf, index]] }
        .groupTuple()
        .map { key, found -> [key.getGroupTarget(), column(found, 1), column(found, 2)] }
    def figures = STREAMPHASE_PHASE.out.summary
        .join(STREAMPHASE_PHASE.out.other_copies)
        .map { meta, summary, copies -> [groupKey(meta.subMap('id'), meta.parts), [meta.part, summary, copies]] }
        .groupTuple()
        .map { key, found -> [key.getGroupTarget(), column(found, 1), column(found, 2)] }
    STATS(together.map { sample -> sample.take(2) }.join(figures))

    def versions = STREAMPHASE_PHASE.out.versions
    if (isOn(params.haplotag)) {
        def tumours = together
            .join(libraries(rows.filter { row -> row.tumour_reads }, sheet) { row -> row.tumour_reads })
            .map { sample -> [sample[0] + [kind: 'tumour']] + sample.drop(1) }
        STREAMPHASE_HAPLOTAG(together.join(libraries(rows, sheet) { row -> row.reads }).mix(tumours), reference)
        versions = versions.mix(STREAMPHASE_HAPLOTAG.out.versions)
    }
    if (isOn(params.count)) {
        def counted = libraries(rows, sheet) { row -> row.rna_reads ?: row.reads }
        STREAMPHASE_COUNT(together.join(counted), reference, params.window ? channel.value([[:], []]) : genes)
        versions = versions.mix(STREAMPHASE_COUNT.out.versions)
    }
    if (isOn(params.haplotypes)) {
        STREAMPHASE_HAPLOTYPES(together.map { sample -> sample + [[], []] }, reference, genes)
        versions = versions.mix(STREAMPHASE_HAPLOTYPES.out.versions)
    }
    if (params.variants) {
        def calls = phased
            .map { meta, vcf, _index -> [groupKey(meta.subMap('id'), 1 + meta.further.size() + meta.somatic_files), [meta.kind, vcf]] }
            .groupTuple()
            .map { key, found -> [key.getGroupTarget(), column(found, 1)] }
        STREAMPHASE_PAIRS(calls, channel.value([[:], optionalFile(params.variants)]), genes)
        versions = versions.mix(STREAMPHASE_PAIRS.out.versions)
    }
    versions.map { yaml -> yaml.text }.unique().collectFile(name: 'versions.yml', storeDir: params.outdir, sort: true)
}

def checkParameters() {
    if (!params.input) {
        error('Give the sample sheet with --input')
    }
    if (!(params.groups.toString() ==~ /[1-9]\d{0,3}/)) {
        error("--groups must be a whole number from 1 to 9999, not '${params.groups}'")
    }
    params.subMap(['haplotag', 'count', 'haplotypes', 'methylation', 'ignore_linked_read']).each { name, value ->
        if (!(value.toString() in ['true', 'false'])) {
            error("--${name} has taken '${value}' for its value; write --${name} true")
        }
    }
    if (params.window && !(params.window.toString() ==~ /[1-9]\d+/)) {
        error("--window must be a whole number from 10 on, not '${params.window}'")
    }
    if (isOn(params.count) && !params.genes && !params.window) {
        error('--count needs --genes or --window')
    }
    if (isOn(params.haplotypes) && !(params.genes && params.fasta)) {
        error('--haplotypes needs --genes and --fasta')
    }
    if (workflow.containerEngine && !params.container) {
        error('Name the image with --container. It is built from packaging/Dockerfile')
    }
}

def isOn(value) {
    return value.toString() == 'true'
}

def optionalFile(name) {
    return name ? file(name, checkIfExists: true, glob: false) : []
}

// One entry of each row, with the rows in the order of their first entries.
def column(rows, place) {
    return rows.toSorted { row -> row[0] }.collect { row -> row[place] }
}

// The maps of the newer JsonSlurper are lazy, and not safe to share between channels.
def parseJson(text) {
    return new groovy.json.JsonSlurperClassic().parseText(text)
}

def referenceFiles(name) {
    if (!name) {
        return [[:], [], []]
    }
    def fasta = file(name, checkIfExists: true, glob: false)
    return [[id: 'reference'], fasta, beside(fasta, ['fai', 'gzi'])]
}

// The panel and the maps follow the reference. Either parameter may be a pattern for several files.
def withPanel(reference) {
    def panels = matching(params.panel)
    def maps = matching(params.genetic_map)
    if (!panels && !maps) {
        return reference
    }
    def meta = reference[0] + [panel_files: panels.size(), map_files: maps.size()]
    def indexes = panels.collectMany { path -> beside(path, ['tbi', 'csi']) }
    return [meta, (reference[1] ? [reference[1]] : []) + panels + maps, reference[2] + indexes]
}

def matching(pattern) {
    def found = pattern ? files(pattern, checkIfExists: true).toSorted() : []
    return found.findAll { path -> !(path.extension in ['tbi', 'csi']) }
}

def sampleFiles(row, sheet) {
    def further = [sv: row.sv_vcf, repeats: row.repeat_vcf].findAll { entry -> entry.value }
    def names = [row.vcf] + further.values().toList() + [row.somatic_vcf, row.scaffold].findAll()
    def calls = names.collect { name -> sheetFile(name, row.sample, sheet) }
    // The nth index is staged beside the nth file, so those after a missing one are left out.
    def tbi = calls.collect { path -> beside(path, ['tbi', 'csi']).find() }.takeWhile { index -> index != null }
    def reads = readFiles(row.reads + row.tumour_reads + row.hic, row.sample, sheet)
    if (!reads[1]) {
        log.warn("Reads of '${row.sample}' have no index, so every group will read them all. Run samtools index")
    }
    def pedigree = row.pedigree ? sheetFile(row.pedigree, row.sample, sheet) : []
    def meta = [
        id: row.sample,
        further: further.keySet().toList(),
        somatic_files: row.somatic_vcf ? 1 : 0,
        scaffold_files: row.scaffold ? 1 : 0,
        tumour_files: row.tumour_reads.size(),
        hic_files: row.hic.size(),
    ]
    return [meta, calls, tbi] + reads + [pedigree]
}

// For each sample: meta, the reads that `choose` takes from its row, and their indexes.
def libraries(rows, sheet, choose) {
    return rows.map { row -> [[id: row.sample]] + readFiles(choose.call(row), row.sample, sheet) }
}

// The files, and their indexes if all have one.
def readFiles(names, sample, sheet) {
    def reads = names.collect { name -> sheetFile(name, sample, sheet) }
    def indexes = reads.collect { path -> readsIndex(path) }
    return [reads, indexes.contains(null) ? [] : indexes]
}

// A relative path starts from the folder of the sheet.
def sheetFile(name, sample, sheet) {
    def path = name.contains('://') ? file(name, glob: false) : sheet.parent.resolve(name)
    if (!path.exists()) {
        error("The sample sheet gives '${sample}' the file ${path}, which does not exist")
    }
    return path
}

def readsIndex(path) {
    def endings = ['bai', 'csi', 'crai']
    return (beside(path, endings) + beside(path.resolveSibling(path.baseName), endings)).find()
}

def beside(path, endings) {
    return endings.collect { ending -> path.resolveSibling("${path.name}.${ending}") }.findAll { index -> index.exists() }
}

// A sample with its groups last, to the inputs of one task for each group.
def scatter(sample) {
    def groups = parseJson(sample.last())
    return groups.withIndex(1).collect { contigs, part ->
        [sample[0] + [part: part, parts: groups.size(), contigs: contigs]] + sample[1..-2]
    }
}
