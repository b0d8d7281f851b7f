# Build from the repository's root with `make image`. BASE is any Debian or Ubuntu image.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
WORKDIR /source
COPY tools/packages tools/
RUN tools/packages install build
COPY . .
RUN make -s -j"$(nproc)" CFLAGS=-O2 LDFLAGS=-s DESTDIR=/staged PREFIX=/usr install
# The names of the libraries' packages differ between releases, so ask which they are.
RUN objdump -p build/gridparley | awk '$1 == "NEEDED" { print "*/" $2 }' | xargs dpkg-query -S \
    | cut -d: -f1 | sort -u >/runtime-packages

FROM ${BASE}
# For schemes in Python. Add those that a script imports, or leave it empty for a smaller image.
ARG PYTHON_PACKAGES=python3-numpy
COPY --from=build /runtime-packages /tmp/
RUN apt-get update -qq \
    && xargs apt-get install -y -qq --no-install-recommends tzdata ${PYTHON_PACKAGES} \
        </tmp/runtime-packages >/dev/null \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb /tmp/runtime-packages \
    && install -d -m 1777 /var/lib/gridparley
# For real chargers. Debian has neither package.
ARG WITH_OCPP=
RUN [ -z "${WITH_OCPP}" ] || { apt-get update -qq \
    && apt-get install -y -qq --no-install-recommends python3-venv >/dev/null \
    && python3 -m venv --system-site-packages /opt/ocpp \
    && /opt/ocpp/bin/pip install --quiet --no-cache-dir 'ocpp>=2' 'websockets>=15' \
    && rm -rf /var/lib/apt/lists/*; }
ENV GRIDPARLEY_PYTHON=${WITH_OCPP:+/opt/ocpp/bin/python}
COPY --from=build /staged/usr/bin /usr/bin
COPY --from=build /staged/usr/share/gridparley /usr/share/gridparley
USER 65532:65532
WORKDIR /var/lib/gridparley
ENV GRIDPARLEY_HEALTH_FILE=/dev/shm/gridparley-health
HEALTHCHECK --interval=10s --start-period=10s CMD ["gridparley", "agent", "--is-healthy"]
ENTRYPOINT ["gridparley"]
