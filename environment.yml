# conda env create -f environment.yml, from this folder. The Makefile does the same with venv.
name: pgdpo
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      # jupyterlab, jupytext, papermill, torch, numpy, scipy, cvxpy, seaborn, nbval, pytest and the
      # rest of pyproject.toml, at the tested versions
      - --constraint constraints.txt
      - --editable .[test,cluster]
