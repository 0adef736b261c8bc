# Any Debian-like image with Python 3.11 to 3.13, its venv module and pip will do as the base.
ARG BASE_IMAGE=python:3.12-slim-bookworm

FROM ${BASE_IMAGE} AS build
RUN python3 -m venv /opt/vieeg
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE NOTICE ./
COPY bidsapp bidsapp
COPY vieeg vieeg
COPY templates templates
COPY run.py /opt/vieeg/
RUN /opt/vieeg/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/vieeg/bin/pip uninstall --yes pip \
    && chmod -R a+rX /opt/vieeg

FROM ${BASE_IMAGE}
COPY --from=build /opt/vieeg /opt/vieeg
# Apptainer mounts the host's home, whose Python packages must not be imported.
ENV PATH=/opt/vieeg/bin:$PATH PYTHONNOUSERSITE=1 PYTHONDONTWRITEBYTECODE=1 LANG=C.UTF-8
ENTRYPOINT ["/opt/vieeg/bin/python", "-I", "/opt/vieeg/run.py"]
