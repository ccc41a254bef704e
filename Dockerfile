FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
RUN npm ci --ignore-scripts
COPY src src
RUN npx tsc && npm ci --omit=dev --ignore-scripts \
 && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.mts' -o -name '*.d.cts' \) -delete

FROM node:22-slim
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      ansible-core apprise ca-certificates curl dnsutils jq openssh-client python3 python3-pip python3-venv tini tzdata \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --non-unique --uid 1000 --user-group --home-dir /var/lib/claudeops --create-home claudeops \
 && mkdir -p /state /results /repos /home/claudeops/.ssh \
 && chown claudeops: /state /results \
 && ln -s /app/entrypoint.sh /usr/local/bin/claudeops
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json entrypoint.sh ./
COPY assets assets
COPY checks checks
COPY playbooks playbooks
COPY prompts prompts
COPY examples examples
ENV CLAUDEOPS_IN_IMAGE=1 NODE_ENV=production LANG=C.UTF-8
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
  CMD curl -fsS --noproxy '*' "http://127.0.0.1:${CLAUDEOPS_DASHBOARD_PORT:-8080}/api/v1/health" || exit 1
ENTRYPOINT ["tini", "--", "/app/entrypoint.sh"]
