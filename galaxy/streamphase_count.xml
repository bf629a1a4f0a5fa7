<tool id="streamphase_count" name="streamphase count" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>reads and methylation by haplotype</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="topics"/>
    <expand macro="version_command"/>
    <command detect_errors="exit_code"><![CDATA[
        @LINK_CALLS@
        @LINK_READS_AND_REFERENCE@
        streamphase count
        @FILE_ARGUMENTS@
        @ALSO_ARGUMENTS@
        #if $rows.by == 'genes'
            --genes '$rows.genes'
        #else
            --window $rows.window
        #end if
        $methylation
        @SAMPLE_ARGUMENTS@
        $ignore_read_groups
        @CHROMOSOME_ARGUMENTS@
        --mapq $mapq
        --threads "\${GALAXY_SLOTS:-1}"
        --output counts.tsv
    ]]></command>
    <inputs>
        <param name="calls" type="data" format="@CALL_FORMATS@" label="Phased calls" help="From streamphase or any other phaser."/>
        <expand macro="also"/>
        <expand macro="reads_and_reference"/>
        <conditional name="rows">
            <param name="by" type="select" label="Count in">
                <option value="genes" selected="true">Genes or other regions</option>
                <option value="windows">Windows</option>
            </param>
            <when value="genes">
                <param argument="--genes" type="data" format="bed,gff3,gtf" label="Genes"/>
            </when>
            <when value="windows">
                <param argument="--window" type="integer" min="10" label="Bases in a window"/>
            </when>
        </conditional>
        <param argument="--methylation" type="boolean" truevalue="--methylation" falsevalue="" label="Compare methylation" help="The reads must have MM and ML tags."/>
        <expand macro="chromosomes"/>
        <param argument="--mapq" type="integer" value="20" min="0" max="255" label="Lowest mapping quality" help="Alignments below this are not counted."/>
    </inputs>
    <outputs>
        <data name="counts" format="tabular" from_work_dir="counts.tsv" label="${tool.name} on ${on_string}: counts"/>
    </outputs>
    <tests>
        <test expect_num_outputs="1">
            <param name="calls" value="truth.vcf" ftype="vcf"/>
            <param name="reads" value="reads.bam" ftype="bam"/>
            <conditional name="reference">
                <param name="source" value="cached"/>
                <param name="genome" value="simulated"/>
            </conditional>
            <conditional name="rows">
                <param name="by" value="genes"/>
                <param name="genes" value="genes.bed" ftype="bed"/>
            </conditional>
            <param name="methylation" value="true"/>
            <output name="counts" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="sample\t.*\tmethylation_p_value"/>
                    <has_line_matching expression="child\tGENE\tchr1\t2001\t4000\t\d+\t[1-9]\d*\t[1-9]\d*\t.*" n="1"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Counts the molecules of each haplotype in genes or windows, as for allele-specific expression. The
reads may be of DNA or RNA, and need no tags. There is a row for each sample, region and phase set,
because haplotype 1 of one set need not be haplotype 1 of the next.

``p_value`` tests for equal shares. With methylation, further columns give the level of 5mC on each
haplotype, and test whether the levels differ, as they do at an imprinted locus.
    ]]></help>
    <expand macro="citations"/>
</tool>
