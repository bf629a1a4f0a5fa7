name: streamphase
description: Phase variants with reads, tag the reads, and judge the result
long_description: |
  streamphase phases the heterozygous calls of a VCF with sorted short or long reads, in one pass
  and for any ploidy up to 8. It can use pedigrees and tracts shared by descent.
type: unrestricted
categories:
  - Variant Analysis
exclude:
  - make_test_data.py
auto_tool_repositories:
  name_template: "{{ tool_id }}"
  description_template: "{{ tool_name }}, of the streamphase suite"
suite:
  name: suite_streamphase
  description: Phase variants with reads, tag the reads, and judge the result
