# The sidecar. `dockpry sidecar` builds it, with the package and every debugger in app/.
ARG BASE=node:22-slim
FROM ${BASE}
COPY app /opt/dockpry
RUN ln -s /opt/dockpry/dist/cli/main.js /usr/local/bin/dockpry
ENV DOCKPRY_SIDECAR=1 DOCKPRY_HOME=/state DOCKPRY_CACHE=/state/cache DOCKPRY_HOSTS=dockpry
LABEL dockpry.sidecar=1
WORKDIR /workspace
EXPOSE 7717
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:7717/readyz').then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["node", "--max-semi-space-size=2", "/opt/dockpry/dist/cli/main.js"]
CMD ["serve", "--http", "0.0.0.0:7717"]
