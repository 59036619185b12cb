# conda env create --file environment.yml
# pyproject.toml is the one list of dependencies, and constraints.txt pins them.
name: imc-pipeline
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .
