<tool id="streamphase_pairs" name="streamphase pairs" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>of variants in a gene: cis or trans</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="topics"/>
    <expand macro="version_command"/>
    <command detect_errors="exit_code"><![CDATA[
        #import shlex
        streamphase pairs
        #for $file in $phased
            '$file'
        #end for
        --variants '$variants'
        #if $genes
            --genes '$genes'
            --gene-table genes.tsv
        #end if
        #if $ped
            --ped '$ped'
        #end if
        @SAMPLE_ARGUMENTS@
        --variant-table variants.tsv
        --output pairs.tsv
    ]]></command>
    <inputs>
        <param name="phased" type="data" format="@CALL_FORMATS@" multiple="true" label="Phased calls" help="Whole and unfiltered, from any phaser. Add the structural variants and the repeats that were phased along, or the files of other samples."/>
        <param argument="--variants" type="data" format="@CALL_FORMATS@" label="Variants of interest" help="Genotypes are not needed."/>
        <param argument="--genes" type="data" format="bed,gff3,gtf" optional="true" label="Genes" help="Pair variants only within these. By default, within each contig."/>
        <param argument="--ped" type="data" format="tabular,txt" optional="true" label="Pedigree" help="To name each variant's parent. It is not needed if streamphase phase was given it."/>
        <expand macro="samples" help="Answer only for these. By default, for all."/>
    </inputs>
    <outputs>
        <data name="pairs" format="tabular" from_work_dir="pairs.tsv" label="${tool.name} on ${on_string}: pairs"/>
        <data name="variant_table" format="tabular" from_work_dir="variants.tsv" label="${tool.name} on ${on_string}: variants"/>
        <data name="gene_table" format="tabular" from_work_dir="genes.tsv" label="${tool.name} on ${on_string}: whole genes">
            <filter>genes</filter>
        </data>
    </outputs>
    <tests>
        <test expect_num_outputs="3">
            <param name="phased" value="truth.vcf,truth_large.vcf" ftype="vcf"/>
            <param name="variants" value="calls.vcf" ftype="vcf"/>
            <param name="genes" value="genes.bed" ftype="bed"/>
            <repeat name="samples">
                <param name="sample" value="child"/>
            </repeat>
            <output name="pairs" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="child\tGENE\tchr1\t.*\tcis\t\.\t\." min="5"/>
                    <has_line_matching expression="child\tGENE\tchr1\t.*\ttrans\t\.\t\." min="5"/>
                    <has_text text="chr2" negate="true"/>
                </assert_contents>
            </output>
            <output name="variant_table" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="child\tGENE\tchr1\t2158\tG\tA\t\d\|\d\t.*"/>
                </assert_contents>
            </output>
            <output name="gene_table" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="child\tGENE\tchr1\t2001\t4000\t.*\tyes\t\."/>
                </assert_contents>
            </output>
        </test>
        <test expect_num_outputs="2">
            <param name="phased" value="truth.vcf" ftype="vcf"/>
            <param name="variants" value="calls.vcf" ftype="vcf"/>
            <param name="ped" value="family.ped" ftype="tabular"/>
            <output name="pairs" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="sample\t.*\tparent1\tparent2\treason"/>
                    <has_line_matching expression="child\t\.\tchr2\t.*" min="5"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Tells for every two variants of interest in a gene whether they lie on the same copy (``cis``), on
different copies (``trans``), or cannot be told (``unknown``). Only heterozygous calls are paired.

The column ``quality`` is the Phred-scaled chance that the answer is wrong: 20 is 1 in 100. It
depends on all the sites between the two, so do not filter the phased calls. The output of other
phasers gets an answer without a quality. With a pedigree, two more columns name the parent that
each variant came from.

A second table has a row for each variant, with its haplotype and its parent, or the reason why it
has none. With genes, a third table says which of them lie whole in one phase block.
    ]]></help>
    <expand macro="citations"/>
</tool>
