# Any Linux base will do that has python3 (3.11 or later) with its venv module.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS base
# numba takes code from its cache only for the processor that it was compiled for. Naming one here
# makes the cache valid on every node, whatever built the image.
ARG CPU=generic
ENV PATH=/opt/emendo/bin:$PATH \
    EMENDO_CACHE=/opt/emendo/compiled \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES=""

FROM base AS build
ARG EXTRAS=files,report,dask
ENV PIP_NO_CACHE_DIR=1 PIP_CONSTRAINT=/source/constraints.txt
WORKDIR /source
COPY pyproject.toml constraints.txt ./
# The dependencies of an empty wheel come first, so that a change of the sources keeps this layer.
# The two secrets are optional: pip's settings for a mirror, and the authorities that it trusts.
RUN --mount=type=secret,id=pip,target=/etc/pip.conf \
    --mount=type=secret,id=ca,target=/run/secrets/ca \
    python3 -m venv /opt/tools \
    && /opt/tools/bin/pip install hatchling \
    && mkdir -p service/emendo client/emendo_client && touch README.md \
    && /opt/tools/bin/hatchling build -t wheel -d /empty \
    && python3 -m venv --without-pip /opt/emendo \
    && /opt/tools/bin/pip --python /opt/emendo/bin/python install "$(echo /empty/*.whl)[${EXTRAS}]"
COPY LICENSE ./
COPY client/emendo_client client/emendo_client
COPY service/emendo service/emendo
RUN /opt/tools/bin/hatchling build -t wheel -d /wheel \
    && /opt/tools/bin/pip --python /opt/emendo/bin/python install \
        --no-index --no-deps --force-reinstall /wheel/*.whl
RUN python -m emendo.server.precompile && chmod -R a+rX /opt/emendo/compiled

FROM base
RUN echo 'emendo:x:10001:10001::/tmp:/usr/sbin/nologin' >> /etc/passwd \
    && echo 'emendo:x:10001:' >> /etc/group \
    && install -d -o 10001 -g 10001 /data
COPY --from=build /opt/emendo /opt/emendo
# Beyond loopback the server refuses to start without TLS and tokens, or else --insecure.
ENV HOME=/tmp \
    EMENDO_STORE=sqlite:////data/emendo.db \
    EMENDO_HOST=0.0.0.0 \
    EMENDO_HTTP_PORT=8080 \
    EMENDO_MONITOR_PORT=9090
USER 10001:10001
WORKDIR /data
EXPOSE 50051 8080 9090
ENTRYPOINT ["emendo"]
CMD ["serve"]
