FROM node:22-trixie-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
RUN npm ci --ignore-scripts
COPY src src
COPY scripts/bundle.mjs scripts/
RUN npx tsc && node scripts/bundle.mjs && npm ci --omit=dev --ignore-scripts \
 && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.mts' -o -name '*.d.cts' \) -delete

# A helper container runs on the service's host, whose processor need not be ours.
FROM node:22-trixie-slim AS busybox
WORKDIR /helper
RUN dpkg --add-architecture amd64 && dpkg --add-architecture arm64 && apt-get update \
 && for arch in amd64 arm64; do \
      apt-get download "busybox-static:$arch" && dpkg -x busybox-static_*.deb unpacked \
      && mv unpacked/usr/bin/busybox "busybox-$arch" && rm -r unpacked busybox-static_*.deb || exit 1; \
    done

FROM node:22-trixie-slim
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      ansible-core apprise bind9-dnsutils ca-certificates curl docker-cli docker-compose git iputils-ping jq kubectl openssh-client \
      python3 python3-pip python3-venv tini tzdata \
 && apt-get clean && rm -rf /var/lib/apt/lists/* \
 && useradd --non-unique --uid 1000 --user-group --home-dir /var/lib/claudeops --create-home claudeops \
 && mkdir -p /state /results /repos /home/claudeops/.ssh \
 && chown claudeops: /state /results \
 && ln -s /app/entrypoint.sh /usr/local/bin/claudeops
WORKDIR /app
COPY --from=busybox /helper helper
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json entrypoint.sh ./
COPY assets assets
COPY checks checks
COPY playbooks playbooks
COPY prompts prompts
COPY rules rules
COPY shell shell
COPY examples examples
ENV CLAUDEOPS_IN_IMAGE=1 NODE_ENV=production LANG=C.UTF-8
# Left to itself, glibc keeps 15 to 20 MB that a busy minute has freed.
ENV MALLOC_ARENA_MAX=1 MALLOC_MMAP_THRESHOLD_=131072
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
  CMD curl -fsS --noproxy '*' "http://127.0.0.1:${CLAUDEOPS_DASHBOARD_PORT:-8080}/api/v1/health" || exit 1
ENTRYPOINT ["tini", "--", "/app/entrypoint.sh"]
