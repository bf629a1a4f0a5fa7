"""HapCompass, after Aguiar and Istrail: phasing by the cycles of a graph of sites."""
