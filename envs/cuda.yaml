# As cpu.yaml, with JAX for CUDA 12: the environment of the fitting jobs under `device: gpu`.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - basemap-data==2.0.0
      - cftime==1.6.7
      - chardet==7.8.0
      - fastexcel==0.22.0
      - jax[cuda12]==0.10.2
      - jaxlib==0.10.2
      - jinja2==3.1.6
      - matplotlib==3.11.2
      - netcdf4==1.7.6
      - numpy==2.4.6
      - polars==2.2.0
      - psutil==7.2.2
      - pyarrow==27.0.0
      - ml-dtypes==0.6.0
      - pydantic==2.14.4
      - pyproj==3.7.2
      - python-docx==1.2.0
      - pyyaml==6.0.5
      - rich==15.0.0
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - shapely==2.2.0
      - threadpoolctl==3.8.0
