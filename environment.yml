# conda supplies only Python. The versions of everything else are those in requirements.txt.
name: dynalloc
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable .
