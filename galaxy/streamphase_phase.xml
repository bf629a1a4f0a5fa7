<tool id="streamphase_phase" name="streamphase phase" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>variants into haplotypes with aligned reads</description>
    <macros>
        <import>macros.xml</import>
        <xml name="format_of_calls">
            <change_format>
                <when input="output_type" value="v" format="vcf"/>
                <when input="output_type" value="b" format="bcf"/>
            </change_format>
        </xml>
    </macros>
    <expand macro="topics"/>
    <expand macro="version_command"/>
    <command detect_errors="exit_code"><![CDATA[
        @LINK_CALLS@
        @LINK_READS_AND_REFERENCE@
        #set $panels = $further.panel or []
        #for $number, $file in enumerate($panels, 1)
            ln -s '$file' panel_${number} &&
            #if $file.is_of_type('vcf_bgzip') and $file.metadata.tabix_index
                ln -s '$file.metadata.tabix_index' panel_${number}.tbi &&
            #elif $file.is_of_type('bcf') and $file.metadata.bcf_index
                ln -s '$file.metadata.bcf_index' panel_${number}.csi &&
            #end if
        #end for
        streamphase phase
        @READING_ARGUMENTS@
        #if $structural
            --also '$structural' structural
        #end if
        #if $repeats
            --also '$repeats' repeats
        #end if
        --solver '$solver'
        $polish
        #for $number, $file in enumerate($panels, 1)
            --panel panel_${number}
        #end for
        #if $further.genetic_map
            #for $file in $further.genetic_map
                --genetic-map '$file'
            #end for
        #end if
        #if $further.scaffold
            #for $file in $further.scaffold
                --scaffold '$file'
            #end for
        #end if
        #if $further.hic
            #for $file in $further.hic
                --hic '$file'
            #end for
        #end if
        $further.methylation
        #if $cancer.tumour
            #for $file in $cancer.tumour
                --tumour '$file'
            #end for
            --imbalance imbalance.bed
        #end if
        #if $cancer.somatic
            --somatic '$cancer.somatic' somatic
        #end if
        #if $relatives.ped
            --ped '$relatives.ped'
        #end if
        #if $relatives.ibd
            --ibd '$relatives.ibd'
        #end if
        --recombination-rate $relatives.recombination_rate
        --min-pq $advanced.min_pq
        --min-jq $advanced.min_jq
        $advanced.distrust_genotypes
        $advanced.ignore_filters
        $advanced.phase_all
        --seed $advanced.seed
        #set $wanted = str($extras).split(',')
        #if 'tagged' in $wanted
            --output-bam tagged.bam
        #end if
        #if 'report' in $wanted
            --report report.html
        #end if
        #if 'stats' in $wanted
            --stats stats.tsv
        #end if
        #if 'summary' in $wanted
            --summary summary.json
        #end if
        #if 'copies' in $wanted
            --other-copies copies.bed
        #end if
        --output-type '$output_type'
        --output phased
    ]]></command>
    <inputs>
        <param name="calls" type="data" format="@CALL_FORMATS@" label="Variant calls" help="With genotypes, sorted by position. The ploidy is read from each call."/>
        <param name="structural" argument="--also" type="data" format="@CALL_FORMATS@" optional="true" label="Structural variants" help="Of the same samples, such as those of Sniffles, pbsv or sawfish. They join the same phase sets."/>
        <param name="repeats" argument="--also" type="data" format="@CALL_FORMATS@" optional="true" label="Tandem repeats" help="Of the same samples, as TRGT writes them. They join the same phase sets."/>
        <expand macro="reads_and_reference"/>
        <param argument="--solver" type="select" label="Solver" help="The first suits nearly all data. The others are published methods, described below.">
            <option value="likelihood" selected="true">Maximum likelihood</option>
            <option value="bitflip">Bit flipping (diploids)</option>
            <option value="bp">Belief propagation</option>
            <option value="compass">HapCompass</option>
            <option value="compass-mec">HapCompass for minimum error correction (diploids)</option>
            <option value="bnb">Branch and bound (diploids)</option>
            <option value="sdp">Semidefinite programming, SDhaP</option>
            <option value="exact">Exact minimum error correction (diploids)</option>
        </param>
        <param argument="--polish" type="boolean" truevalue="--polish" falsevalue="" label="Polish the solver's answer" help="Finishes a published method with the moves of maximum likelihood. It helps most in polyploids."/>
        <section name="further" title="Further evidence">
            <param argument="--panel" type="data" format="@CALL_FORMATS@" multiple="true" optional="true" label="Reference panel" help="Phased haplotypes of other people, on the same assembly. One dataset, or one for each chromosome."/>
            <param argument="--genetic-map" type="data" format="tabular,tsv,csv,txt" multiple="true" optional="true" label="Genetic map" help="For a panel and for relatives, in the format of SHAPEIT, PLINK, Eagle or HapMap. It needs a column with the chromosome."/>
            <param argument="--scaffold" type="data" format="@CALL_FORMATS@" multiple="true" optional="true" label="Phase from another method" help="Such as SHAPEIT, Strand-seq, a trio or an assembly. It may be dense or sparse."/>
            <param argument="--hic" type="data" format="bam,cram,sam" multiple="true" optional="true" label="Hi-C, Omni-C or Pore-C reads" help="Sorted by coordinate."/>
            <param argument="--methylation" type="boolean" truevalue="--methylation" falsevalue="" label="Join blocks by methylation" help="The aligned reads must have MM and ML tags."/>
        </section>
        <section name="cancer" title="A tumour">
            <param argument="--tumour" type="data" format="bam,cram,sam" multiple="true" optional="true" label="Reads of the tumour" help="Sorted by coordinate. The reads above are then those of the normal."/>
            <param argument="--somatic" type="data" format="@CALL_FORMATS@" optional="true" label="Somatic calls" help="Such as those of ClairS, DeepSomatic, Mutect2, Strelka or Severus. They need the reads of the tumour."/>
        </section>
        <section name="relatives" title="Relatives">
            <param argument="--ped" type="data" format="tabular,tsv,csv,txt" optional="true" label="Pedigree" help="Columns: family, individual, father, mother. Write 0 for an unknown parent."/>
            <param argument="--ibd" type="data" format="tabular,tsv,csv,txt" optional="true" label="Tracts shared by descent (IBD)" help="Columns: sample, other sample, contig, start, end."/>
            <param argument="--recombination-rate" type="float" value="1.26" min="0.001" max="1000000" label="Recombination rate" help="In cM/Mb, where there is no genetic map. The default is about the human average."/>
        </section>
        <section name="advanced" title="Advanced options">
            <expand macro="advanced_reading"/>
            <param argument="--min-pq" type="integer" value="9" min="0" max="99" label="Lowest quality of a site's phase (PQ)" help="Sites below this stay unphased."/>
            <param argument="--min-jq" type="integer" value="6" min="0" max="99" label="Lowest quality of a join (JQ)" help="A new phase set starts where the join is weaker."/>
            <param argument="--distrust-genotypes" type="boolean" truevalue="--distrust-genotypes" falsevalue="" label="Let the reads change genotypes"/>
            <param argument="--ignore-filters" type="boolean" truevalue="--ignore-filters" falsevalue="" label="Trust calls whose FILTER is not PASS"/>
            <param argument="--phase-all" type="boolean" truevalue="--phase-all" falsevalue="" label="Phase every genotype" help="As a reference panel needs. A call that would stay unphased gets a PQ of 3."/>
            <param argument="--seed" type="integer" value="0" min="0" max="4294967295" label="Random seed"/>
        </section>
        <param argument="--output-type" type="select" label="Format of the phased calls">
            <option value="z" selected="true">Compressed VCF</option>
            <option value="v">VCF</option>
            <option value="b">BCF</option>
        </param>
        <param name="extras" type="select" multiple="true" optional="true" display="checkboxes" label="Further outputs">
            <option value="tagged">Reads tagged with their haplotype (BAM)</option>
            <option value="report">Report (HTML)</option>
            <option value="stats">Block statistics, for MultiQC (TSV)</option>
            <option value="summary">Figures of the run (JSON)</option>
            <option value="copies">Regions with reads from another copy (BED)</option>
        </param>
    </inputs>
    <outputs>
        <data name="phased" format="vcf_bgzip" from_work_dir="phased" label="${tool.name} on ${on_string}: phased calls">
            <expand macro="format_of_calls"/>
        </data>
        <data name="phased_structural" format="vcf_bgzip" from_work_dir="structural" label="${tool.name} on ${on_string}: phased structural variants">
            <filter>structural is not None</filter>
            <expand macro="format_of_calls"/>
        </data>
        <data name="phased_repeats" format="vcf_bgzip" from_work_dir="repeats" label="${tool.name} on ${on_string}: phased repeats">
            <filter>repeats is not None</filter>
            <expand macro="format_of_calls"/>
        </data>
        <data name="phased_somatic" format="vcf_bgzip" from_work_dir="somatic" label="${tool.name} on ${on_string}: phased somatic calls">
            <filter>cancer['somatic']</filter>
            <expand macro="format_of_calls"/>
        </data>
        <data name="imbalance" format="bed" from_work_dir="imbalance.bed" label="${tool.name} on ${on_string}: shares of the haplotypes">
            <filter>cancer['tumour']</filter>
        </data>
        <data name="tagged" format="bam" from_work_dir="tagged.bam" label="${tool.name} on ${on_string}: tagged reads">
            <filter>extras and 'tagged' in extras</filter>
        </data>
        <data name="report" format="html" from_work_dir="report.html" label="${tool.name} on ${on_string}: report">
            <filter>extras and 'report' in extras</filter>
        </data>
        <data name="stats" format="tabular" from_work_dir="stats.tsv" label="${tool.name} on ${on_string}: statistics">
            <filter>extras and 'stats' in extras</filter>
        </data>
        <data name="summary" format="json" from_work_dir="summary.json" label="${tool.name} on ${on_string}: figures">
            <filter>extras and 'summary' in extras</filter>
        </data>
        <data name="copies" format="bed" from_work_dir="copies.bed" label="${tool.name} on ${on_string}: other copies">
            <filter>extras and 'copies' in extras</filter>
        </data>
    </outputs>
    <tests>
        <!-- Every optional output, with a reference from the history -->
        <test expect_num_outputs="6">
            <param name="calls" value="calls.vcf" ftype="vcf"/>
            <param name="reads" value="reads.bam" ftype="bam"/>
            <conditional name="reference">
                <param name="source" value="history"/>
                <param name="fasta" value="ref.fa" ftype="fasta"/>
            </conditional>
            <param name="extras" value="tagged,report,stats,summary,copies"/>
            <output name="phased" ftype="vcf_bgzip" decompress="true">
                <assert_contents>
                    <has_text text="GT:PS" n="64"/>
                </assert_contents>
            </output>
            <output name="tagged" ftype="bam">
                <metadata name="reference_names" value="chr1,chr2"/>
                <assert_contents>
                    <has_size min="5000"/>
                </assert_contents>
            </output>
            <output name="report" ftype="html">
                <assert_contents>
                    <has_text text="streamphase"/>
                </assert_contents>
            </output>
            <output name="stats" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="child\tALL\t.*"/>
                </assert_contents>
            </output>
            <output name="summary" ftype="json">
                <assert_contents>
                    <has_json_property_with_value property="phased" value="64"/>
                </assert_contents>
            </output>
            <output name="copies" ftype="bed">
                <assert_contents>
                    <has_size size="0"/>
                </assert_contents>
            </output>
        </test>
        <!-- Relatives and a built-in genome. Only the child has reads. -->
        <test expect_num_outputs="1">
            <param name="calls" value="family.vcf" ftype="vcf"/>
            <param name="reads" value="reads.bam" ftype="bam"/>
            <conditional name="reference">
                <param name="source" value="cached"/>
                <param name="genome" value="simulated"/>
            </conditional>
            <section name="relatives">
                <param name="ped" value="family.ped" ftype="tabular"/>
                <param name="ibd" value="family.ibd" ftype="tabular"/>
            </section>
            <param name="output_type" value="v"/>
            <output name="phased" ftype="vcf">
                <assert_contents>
                    <!-- The father has no reads and no parents, so only the pedigree phases him; only the tract phases the cousin. -->
                    <has_line_matching expression="chr2(\t\S+){9}\t\d\|\d\S*(\t\S+){2}" min="5"/>
                    <has_line_matching expression="chr1(\t\S+){11}\t\d\|\d\S*" min="5"/>
                </assert_contents>
            </output>
        </test>
        <!-- A name that a shell would take apart, another solver, a region and no reference -->
        <test expect_num_outputs="1">
            <param name="calls" value="odd_name.vcf.gz" ftype="vcf_bgzip"/>
            <param name="reads" value="reads.bam" ftype="bam"/>
            <conditional name="reference">
                <param name="source" value="none"/>
            </conditional>
            <repeat name="samples">
                <param name="sample" value="-Zoë's &quot;best&quot; $(echo one); &lt;b&gt;"/>
            </repeat>
            <param name="ignore_read_groups" value="true"/>
            <param name="solver" value="bitflip"/>
            <param name="polish" value="true"/>
            <section name="advanced">
                <repeat name="regions">
                    <param name="region" value="chr2"/>
                </repeat>
            </section>
            <param name="output_type" value="v"/>
            <output name="phased" ftype="vcf">
                <assert_contents>
                    <has_text text="--solver bitflip --polish"/>
                    <has_line_matching expression="chr2\t.*GT:PS.*" min="10"/>
                    <has_line_matching expression="chr1\t.*" negate="true"/>
                </assert_contents>
            </output>
        </test>
        <!-- Structural variants and repeats, each with an output of its own -->
        <test expect_num_outputs="3">
            <param name="calls" value="calls.vcf" ftype="vcf"/>
            <param name="structural" value="structural.vcf" ftype="vcf"/>
            <param name="repeats" value="repeats.vcf" ftype="vcf"/>
            <param name="reads" value="reads.bam" ftype="bam"/>
            <conditional name="reference">
                <param name="source" value="cached"/>
                <param name="genome" value="simulated"/>
            </conditional>
            <param name="output_type" value="v"/>
            <output name="phased" ftype="vcf">
                <assert_contents>
                    <has_text text="GT:PS" n="64"/>
                </assert_contents>
            </output>
            <output name="phased_structural" ftype="vcf">
                <assert_contents>
                    <has_line_matching expression="chr1\t.*&lt;INS&gt;.*GT:PS\S*\t\d\|\d.*" n="1"/>
                </assert_contents>
            </output>
            <output name="phased_repeats" ftype="vcf">
                <assert_contents>
                    <has_line_matching expression="chr2\t.*TRID.*GT:PS\S*\t\d\|\d.*" n="1"/>
                </assert_contents>
            </output>
        </test>
        <!-- Further evidence and a tumour. These reads have no methylation and no far contacts, which is reported -->
        <test expect_num_outputs="4">
            <param name="calls" value="calls.vcf" ftype="vcf"/>
            <param name="reads" value="reads.bam" ftype="bam"/>
            <conditional name="reference">
                <param name="source" value="none"/>
            </conditional>
            <section name="further">
                <param name="scaffold" value="truth.vcf" ftype="vcf"/>
                <param name="hic" value="reads.bam" ftype="bam"/>
                <param name="methylation" value="true"/>
                <param name="panel" value="panel.vcf.gz" ftype="vcf_bgzip"/>
                <param name="genetic_map" value="genetic_map.tsv" ftype="tabular"/>
            </section>
            <section name="cancer">
                <param name="tumour" value="reads.bam" ftype="bam"/>
                <param name="somatic" value="structural.vcf" ftype="vcf"/>
            </section>
            <section name="advanced">
                <param name="ignore_linked_read" value="true"/>
                <param name="phase_all" value="true"/>
            </section>
            <param name="extras" value="summary"/>
            <param name="output_type" value="v"/>
            <output name="phased" ftype="vcf">
                <assert_contents>
                    <has_text text="--ignore-linked-read"/>
                    <has_text text="--genetic-map"/>
                    <has_line_matching expression="chr.*\t\d/\d.*" negate="true"/>
                </assert_contents>
            </output>
            <output name="phased_somatic" ftype="vcf">
                <assert_contents>
                    <has_line_matching expression="chr1\t.*&lt;INS&gt;.*" n="1"/>
                    <has_text text="ID=HAD"/>
                </assert_contents>
            </output>
            <output name="imbalance" ftype="bed">
                <assert_contents>
                    <has_n_columns n="6"/>
                </assert_contents>
            </output>
            <output name="summary" ftype="json">
                <assert_contents>
                    <has_text text="flips_per_site"/>
                    <has_text text="share_matched"/>
                    <has_text text="&quot;hic&quot;"/>
                    <has_text text="--methylation finds no 5mC calls"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

streamphase works out which alleles of a sample lie on the same chromosome, from reads that cover
two or more heterozygous calls. It takes short and long reads, SNVs, indels, multi-allelic
calls, structural variants and tandem repeats, and ploidies up to 8.

**Inputs**

- Variant calls with genotypes, as VCF or BCF.
- If they are in files of their own, the structural variants and the tandem repeats of the same
  samples. Each comes back as a dataset of its own, with the same phase sets as the first.
- The reads, aligned to the same genome and sorted by coordinate. Read groups say which sample
  each read is from.
- For relatives, a pedigree or a table of shared tracts. They can phase samples that have no reads.
- Further evidence, which carries the phase past the ends of the reads: a reference panel, the
  phase from another method, Hi-C contacts, or the reads' own methylation. The kinds may be combined.
  Linked reads are joined by their ``BX`` barcodes without being asked for.
- The reads of a tumour, and its somatic calls. The calls come back with their haplotype, and a BED
  file gives the haplotypes' shares of the tumour.

**Outputs**

Every record of the input comes back. A phased call has a genotype such as ``0|1``, and these fields:

====== ===========================================================================
Field  Meaning
====== ===========================================================================
``PS`` The phase set. Only calls of one set are phased relative to each other.
``PQ`` The Phred-scaled chance that this call alone is out of phase.
``JQ`` The Phred-scaled chance that the phase switches just before this call.
====== ===========================================================================

Tagged reads carry ``HP`` (the haplotype), ``PS`` and ``PC`` (the confidence). Group by ``HP`` in
IGV to see the haplotypes apart.

Where the sample has a duplication that the reference lacks, the extra copy's reads make false
heterozygous calls. Those reads are set aside, and the BED of other copies says where.

**Solvers**

*Maximum likelihood* weighs each base by its quality and allows for chimeric reads and false calls.
Bit flipping and belief propagation follow Puljiz and Vikalo, HapCompass follows Aguiar and
Istrail, and branch and bound and SDhaP follow Das and Vikalo.
    ]]></help>
    <expand macro="citations">
        <citation type="bibtex">@article{aguiar2012, author = {Aguiar, Derek and Istrail, Sorin}, title = {{HapCompass}: a fast cycle basis algorithm for accurate haplotype assembly of sequence data}, journal = {Journal of Computational Biology}, year = {2012}}</citation>
        <citation type="bibtex">@article{aguiar2013, author = {Aguiar, Derek and Istrail, Sorin}, title = {Haplotype assembly in polyploid genomes and identical by descent shared tracts}, journal = {Bioinformatics}, year = {2013}}</citation>
        <citation type="bibtex">@article{das2015sdhap, author = {Das, Shreepriya and Vikalo, Haris}, title = {{SDhaP}: haplotype assembly for diploids and polyploids via semi-definite programming}, journal = {BMC Genomics}, year = {2015}}</citation>
        <citation type="bibtex">@misc{dasbranch, author = {Das, Shreepriya and Vikalo, Haris}, title = {Optimal haplotype assembly via a branch-and-bound algorithm}}</citation>
        <citation type="bibtex">@article{puljiz2016, author = {Puljiz, Zrinka and Vikalo, Haris}, title = {Decoding genetic variations: communications-inspired haplotype assembly}, journal = {IEEE/ACM Transactions on Computational Biology and Bioinformatics}, year = {2016}}</citation>
    </expand>
</tool>
