# streamphase is in no conda channel, so pip installs the checkout that this file is in.
channels:
  - conda-forge
dependencies:
  - conda-forge::python=3.11
  - conda-forge::pip=25.2
  - pip:
      - "../../../../.. # streamphase==0.1.0"
