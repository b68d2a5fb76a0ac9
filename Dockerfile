# An image with Node and npm. One that is not Debian's must bring bash and wget.
ARG BASE=node:24-bookworm-slim

FROM ${BASE} AS build
WORKDIR /opt/narthex
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts/build.js scripts/
COPY connectors connectors
COPY src src
RUN npm run build && npm ci --ignore-scripts --omit=dev

FROM ${BASE}
# Dex's deployments check their health with wget or nc, and may name the bundle of CAs.
# Debian's BusyBox would not do: its wget crashes on -T, and its nc has no -z.
RUN if command -v apt-get; then \
    apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates netcat-openbsd wget \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/*; \
  fi
COPY --from=build /opt/narthex/node_modules /opt/narthex/node_modules
COPY --from=build /opt/narthex/dist /opt/narthex/dist
COPY package.json deploy/image/config.docker.yaml deploy/image/healthcheck /opt/narthex/
COPY deploy/image/dex deploy/image/docker-entrypoint /usr/local/bin/
RUN ln -s /opt/narthex/dist/src/cli/main.js /usr/local/bin/narthex \
  && echo dex:x:1001: >>/etc/group \
  && echo dex:x:1001:1001::/nonexistent:/usr/sbin/nologin >>/etc/passwd \
  && install -d -o 1001 -g 1001 -m 0711 /var/lib/narthex \
  && install -d -o 1001 -g 1001 /etc/dex /var/dex \
  && install -o 1001 -g 1001 -m 0644 /opt/narthex/config.docker.yaml /etc/dex/

# Dex's user id, so that a volume from Dex stays writable.
USER 1001:1001
WORKDIR /var/lib/narthex
VOLUME /var/lib/narthex
ENV NODE_ENV=production
EXPOSE 5556 5558

# Often, because a proxy sends no traffic before the first pass.
HEALTHCHECK --interval=5s --retries=9 --timeout=5s --start-period=10s CMD ["/opt/narthex/healthcheck"]
ENTRYPOINT ["/usr/local/bin/docker-entrypoint"]
# The entrypoint chooses the default command.
CMD []
