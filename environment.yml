# conda env create --file environment.yml && conda activate mamimo && ./run
# For an environment that has GNU Radio already: conda env update --name NAME --file environment.yml
name: mamimo
channels: [conda-forge, nodefaults]
dependencies:
  - gnuradio-core >=3.10.12
  - gnuradio-grc
  - gnuradio-qtgui
  - gnuradio-soapy
  - gnuradio-uhd
  - gnuradio-zeromq
  # pybind11 must be of the kind that built GNU Radio. pybind11-abi makes the solver see to that.
  - pybind11 >=3
  - pybind11-abi
  - cxx-compiler
  - cmake
  - ninja
  - pkg-config
  - libboost-headers
  - gmp
  - libhwy
  - eigen
  - scipy
  - matplotlib-base
  - pyyaml
  - pydantic
  - tqdm
  - threadpoolctl
  - h5py
  - distributed
  - pip
