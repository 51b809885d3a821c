# `make env` builds this in .conda/, and pip then adds the rest of pyproject.toml: the readers of
# VTK and TIFF files, and pycalphad. conda-forge's VTK would bring Qt, and twice the download.
name: chavs
channels:
  - conda-forge
dependencies:
  - python >=3.12,<3.14
  - fenics-dolfinx >=0.11,<0.12
  - mpich >=4,<6
  - petsc >=3.25,<3.26 real*
  - petsc4py >=3.25,<3.26
  - mpi4py >=4,<5
  # MUMPS works on many small dense blocks, where OpenBLAS is over twice as fast as BLIS.
  - libblas >=3.9,<4 *openblas
  - c-compiler
  - numpy >=2.1,<3
  - scipy >=1.15,<2
  - h5py >=3.12,<4
  - meshio >=5.3.5,<6
  - pyyaml >=6,<7
  - pydantic >=2.9,<3
  - rich >=13,<17
  - matplotlib-base >=3.8,<4
  - pillow >=10,<14
  # To install, check and test chavs.
  - pip
  - hatchling >=1.25,<2
  - editables
  - pytest >=8,<10
  - pytest-xdist >=3.5,<4
  - hypothesis >=6,<7
  - jsonschema >=4,<5
  - ruff >=0.14,<0.17
  - mypy >=1.15,<3
  - types-pyyaml
