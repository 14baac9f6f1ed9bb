import os
import warnings

import pytest

from jaxrd._designs.lazy import fits

# Dask adds a query's columns one at a time, of which pandas complains past a hundred.
FRAGMENTED = pytest.mark.filterwarnings("ignore:DataFrame is highly fragmented")
SLOW = [
    pytest.param("dask", marks=[pytest.mark.slow, FRAGMENTED]),
    pytest.param("spark", marks=pytest.mark.slow),
]


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """In local mode, on the loopback address."""
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = pytest.importorskip("pyspark.sql").SparkSession.builder.master("local[1]")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "1",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.sql.adaptive.enabled": "false",
        # Small tables do not repay compiling.
        "spark.sql.codegen.wholeStage": "false",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=512m",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with warnings.catch_warnings():  # JAX warns of the fork, which only starts Java
        warnings.filterwarnings("ignore", r"os\.fork\(\)", RuntimeWarning)
        session = builder.config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.fixture(params=["polars", "duckdb", *SLOW])
def scan(request):
    """The function that opens a Parquet file in an engine."""
    if request.param == "spark":
        read = request.getfixturevalue("spark").read.parquet
    elif request.param == "dask":
        read = pytest.importorskip("dask.dataframe").read_parquet
    elif request.param == "duckdb":
        read = pytest.importorskip("duckdb").connect().read_parquet
    else:
        read = pytest.importorskip("polars").scan_parquet
    return lambda path: read(str(path))


@pytest.fixture(autouse=True)
def _small_tables_stay_in_the_engine(monkeypatch):
    monkeypatch.setattr(fits, "FEW_ROWS", 100)


@pytest.fixture
def unfetched(monkeypatch):
    monkeypatch.setattr(fits, "WINDOW_ROWS", 100)
