<macros>
    <token name="@TOOL_VERSION@">0.1.0</token>
    <token name="@VERSION_SUFFIX@">0</token>
    <token name="@PROFILE@">25.0</token>
    <token name="@CALL_FORMATS@">vcf,vcf_bgzip,bcf</token>

    <xml name="topics">
        <edam_topics>
            <edam_topic>topic_0199</edam_topic>
        </edam_topics>
        <edam_operations>
            <edam_operation>operation_0487</edam_operation>
        </edam_operations>
    </xml>
    <xml name="version_command">
        <version_command>streamphase --version</version_command>
    </xml>

    <!-- Formats are told by content, so the links need no endings. -->
    <token name="@LINK_CALLS@"><![CDATA[
        #import shlex
        ln -s '$calls' calls &&
        #if $calls.is_of_type('vcf_bgzip') and $calls.metadata.tabix_index
            ln -s '$calls.metadata.tabix_index' calls.tbi &&
        #end if
    ]]></token>
    <token name="@LINK_READS_AND_REFERENCE@"><![CDATA[
        #for $number, $file in enumerate($reads, 1)
            ln -s '$file' reads_${number} &&
            #if $file.is_of_type('bam') and $file.metadata.bam_index
                ln -s '$file.metadata.bam_index' reads_${number}.bai &&
            #elif $file.is_of_type('cram') and $file.metadata.cram_index
                ln -s '$file.metadata.cram_index' reads_${number}.crai &&
            #end if
        #end for
        #if $reference.source == 'history'
            ln -s '$reference.fasta' reference.fa &&
        #end if
    ]]></token>
    <token name="@FILE_ARGUMENTS@"><![CDATA[
        calls
        #for $number, $file in enumerate($reads, 1)
            reads_${number}
        #end for
        #if $reference.source == 'history'
            --reference reference.fa
        #elif $reference.source == 'cached'
            --reference '$reference.genome.fields.path'
        #end if
    ]]></token>
    <token name="@READING_ARGUMENTS@"><![CDATA[
        @FILE_ARGUMENTS@
        --threads "\${GALAXY_SLOTS:-1}"
        @SAMPLE_ARGUMENTS@
        $ignore_read_groups
        #for $entry in $advanced.regions
            --region=${shlex.quote(str($entry.region))}
        #end for
        --preset '$advanced.preset'
        --mapq $advanced.mapq
        $advanced.only_snvs
        $advanced.ignore_linked_read
    ]]></token>
    <token name="@SAMPLE_ARGUMENTS@"><![CDATA[
        #for $entry in $samples
            --sample=${shlex.quote(str($entry.sample))}
        #end for
    ]]></token>
    <token name="@ALSO_ARGUMENTS@"><![CDATA[
        #if $also
            #for $file in $also
                --also '$file'
            #end for
        #end if
    ]]></token>
    <token name="@CHROMOSOME_ARGUMENTS@"><![CDATA[
        #for $entry in $chromosomes
            --chromosome=${shlex.quote(str($entry.chromosome))}
        #end for
    ]]></token>

    <!-- A name must arrive as it is typed. Every use of one goes through shlex.quote. -->
    <xml name="name" tokens="argument,label" token_help="" token_optional="false" token_least="1">
        <param argument="@ARGUMENT@" type="text" optional="@OPTIONAL@" label="@LABEL@" help="@HELP@">
            <sanitizer sanitize="false"/>
            <validator type="regex" message="Give a name on one line, without tabs">^[^\t\r\n]{@LEAST@,}\Z</validator>
        </param>
    </xml>
    <xml name="samples" tokens="help">
        <repeat name="samples" title="Sample" help="@HELP@">
            <expand macro="name" argument="--sample" label="Name in the VCF"/>
        </repeat>
    </xml>
    <xml name="also">
        <param argument="--also" type="data" format="@CALL_FORMATS@" multiple="true" optional="true" label="Further phased calls" help="With the same phase sets, such as the structural variants and the repeats of one run."/>
    </xml>
    <xml name="chromosomes">
        <repeat name="chromosomes" title="Contig" help="Look only at these. By default, at all.">
            <expand macro="name" argument="--chromosome" label="Name"/>
        </repeat>
    </xml>
    <xml name="only_snvs" tokens="help">
        <param argument="--only-snvs" type="boolean" truevalue="--only-snvs" falsevalue="" label="Only SNVs" help="@HELP@"/>
    </xml>
    <xml name="reference" tokens="help">
        <conditional name="reference">
            <param name="source" type="select" label="Reference genome" help="@HELP@">
                <option value="history" selected="true">From the history</option>
                <option value="cached">Built in</option>
                <yield name="further_sources"/>
            </param>
            <when value="history">
                <param name="fasta" argument="--reference" type="data" format="fasta,fasta.gz" label="FASTA"/>
            </when>
            <when value="cached">
                <param name="genome" argument="--reference" type="select" label="Genome">
                    <options from_data_table="fasta_indexes"/>
                    <validator type="no_options" message="This server has no built-in genome"/>
                </param>
            </when>
            <yield/>
        </conditional>
    </xml>
    <xml name="read_files">
        <param name="reads" type="data" format="bam,cram,sam" multiple="true" label="Aligned reads" help="Sorted by coordinate. Several datasets are used together, and may be of different technologies."/>
        <expand macro="reference" help="It makes alleles surer, indels above all. CRAM needs it.">
            <token name="further_sources"><option value="none">None</option></token>
            <when value="none"/>
        </expand>
    </xml>
    <xml name="ignore_read_groups">
        <param argument="--ignore-read-groups" type="boolean" truevalue="--ignore-read-groups" falsevalue="" label="Take all reads to be of one sample" help="For read groups whose sample names are not those of the VCF."/>
    </xml>
    <xml name="reads_and_reference">
        <expand macro="read_files"/>
        <expand macro="samples" help="Use only these. By default, every sample that has reads."/>
        <expand macro="ignore_read_groups"/>
    </xml>
    <xml name="advanced_reading">
        <repeat name="regions" title="Region" help="Read and write only these. By default, everything.">
            <expand macro="name" argument="--region" label="Contig or interval" help="Such as chr6 or chr6:29000000-34000000."/>
        </repeat>
        <param argument="--preset" type="select" label="Sequencing technology" help="The error model starts from this, and then learns from the reads.">
            <option value="auto" selected="true">Tell from the reads</option>
            <option value="illumina">Illumina</option>
            <option value="hifi">PacBio HiFi</option>
            <option value="ont">Oxford Nanopore</option>
            <option value="clr">PacBio CLR</option>
        </param>
        <param argument="--mapq" type="integer" value="20" min="0" max="255" label="Lowest mapping quality" help="Alignments below this are no evidence."/>
        <expand macro="only_snvs" help="Leave out all other variants."/>
        <param argument="--ignore-linked-read" type="boolean" truevalue="--ignore-linked-read" falsevalue="" label="Ignore barcodes" help="By default, nearby reads with the same BX tag are taken for one molecule."/>
    </xml>

    <xml name="citations">
        <citations>
            <citation type="bibtex">@misc{streamphase, author = {{The streamphase developers}}, title = {streamphase: a streaming haplotype phaser}, year = {2026}}</citation>
            <yield/>
        </citations>
    </xml>
</macros>
