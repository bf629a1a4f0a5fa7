# streamphase is in no conda channel, so pip installs the checkout that this file is in.
channels:
  - conda-forge
dependencies:
  - conda-forge::python=3.11
  - conda-forge::pip
  - pip:
      - ../../../../..
