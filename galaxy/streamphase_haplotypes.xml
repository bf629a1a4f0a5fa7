<tool id="streamphase_haplotypes" name="streamphase haplotypes" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>as sequences, with their dosages</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="topics"/>
    <expand macro="version_command"/>
    <command detect_errors="exit_code"><![CDATA[
        #import shlex
        #if $reference.source == 'history'
            ln -s '$reference.fasta' reference.fa &&
        #end if
        streamphase haplotypes
        #for $file in $phased
            '$file'
        #end for
        #if $reference.source == 'history'
            --reference reference.fa
        #else
            --reference '$reference.genome.fields.path'
        #end if
        #if $rows.by == 'genes'
            --genes '$rows.genes'
        #else
            --region=${shlex.quote(str($rows.region))}
        #end if
        #if $reads
            #for $file in $reads
                --reads '$file'
            #end for
        #end if
        @SAMPLE_ARGUMENTS@
        $ignore_read_groups
        --threads "\${GALAXY_SLOTS:-1}"
        --output sequences.fa
        --table sequences.tsv
    ]]></command>
    <inputs>
        <param name="phased" type="data" format="@CALL_FORMATS@" multiple="true" label="Phased calls" help="Add the structural variants and the repeats that were phased along."/>
        <expand macro="reference" help="The one that the calls were made with."/>
        <conditional name="rows">
            <param name="by" type="select" label="Spell out">
                <option value="genes" selected="true">Genes or other regions</option>
                <option value="region">One region</option>
            </param>
            <when value="genes">
                <param argument="--genes" type="data" format="bed,gff3,gtf" label="Genes"/>
            </when>
            <when value="region">
                <expand macro="name" argument="--region" label="Region" help="Such as chr7:117480000-117670000."/>
            </when>
        </conditional>
        <param argument="--reads" type="data" format="bam,cram,sam" multiple="true" optional="true" label="Aligned reads" help="To count the reads of each haplotype."/>
        <expand macro="samples" help="Only these. By default, all."/>
        <expand macro="ignore_read_groups"/>
    </inputs>
    <outputs>
        <data name="sequences" format="fasta" from_work_dir="sequences.fa" label="${tool.name} on ${on_string}: sequences"/>
        <data name="table" format="tabular" from_work_dir="sequences.tsv" label="${tool.name} on ${on_string}: table"/>
    </outputs>
    <tests>
        <test expect_num_outputs="2">
            <param name="phased" value="truth.vcf" ftype="vcf"/>
            <conditional name="reference">
                <param name="source" value="history"/>
                <param name="fasta" value="ref.fa" ftype="fasta"/>
            </conditional>
            <conditional name="rows">
                <param name="by" value="region"/>
                <param name="region" value="chr1:2001-4000"/>
            </conditional>
            <param name="reads" value="reads.bam" ftype="bam"/>
            <output name="sequences" ftype="fasta">
                <assert_contents>
                    <has_line_matching expression="&gt;child\|.*chr1:2001-4000\|h\d .*" n="2"/>
                </assert_contents>
            </output>
            <output name="table" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="child\t.*\t1\t[1-9]\d*\t\.\t[ACGT]+" n="2"/>
                </assert_contents>
            </output>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Writes the sequence of each haplotype of a gene or a region, from small variants, structural variants
and repeats together. No sequence runs from one phase set into the next. An unphased heterozygote
becomes an IUPAC code or N, and a call that the reads have shown to be false is left out.

Equal haplotypes of a polyploid are one row of the table, with their dosage. ``quality`` is the
Phred-scaled chance of any error of phase within the sequence.
    ]]></help>
    <expand macro="citations"/>
</tool>
