"""`cpueflow gpu-check`: the same fits on the GPU and on the CPU."""

import polars as pl

from cpueflow.model.gpu_check import compare_devices


def gpu_check() -> int:
    table = compare_devices()
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_hide_column_data_types=True, tbl_hide_dataframe_shape=True):
        print(table)
    agrees = bool(table["agrees"].all())
    print("The GPU agrees with the CPU." if agrees else "The GPU does NOT agree with the CPU. Set `device: cpu`.")
    return 0 if agrees else 1
