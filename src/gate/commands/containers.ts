import { anyWords, has, type Judge, type Parsed, type Rule, valuesOf } from "./rule.ts";

// A template can call functions, which could spell out a secret in a form that is not masked.
function plainFormat(parsed: Parsed): string | undefined {
  const rest = valuesOf(parsed, "-f", "--format").map((format) =>
    format.replace(/\{\{\s*(json\s+)?\.[\w.]*\s*\}\}/g, ""),
  );
  return rest.some((text) => text.includes("{{"))
    ? "only {{.Field}} and {{json .Field}} are known to be safe in a format"
    : undefined;
}

/** Only containers that a repo declares may be looked into. */
function declared(parsed: Parsed, judge: Judge, names = parsed.operands): string | undefined {
  for (const name of names) {
    if (judge.scope.isOwnContainer(name)) judge.forbid("that is the watchdog's own container");
    else if (!judge.scope.serviceOfContainer(name)) judge.forbid(`no repo declares a container named "${name}"`);
  }
  return plainFormat(parsed);
}

function kubectl(parsed: Parsed, judge: Judge): string | undefined {
  if (parsed.operands.some((word) => /(^|,)secrets?([,./]|$)/i.test(word)))
    judge.forbid("Kubernetes secrets are not read");
  return valuesOf(parsed, "-o", "--output").every((format) => /^(wide|yaml|json|name)$/.test(format))
    ? undefined
    : "only wide, yaml, json and name are known outputs";
}

const LISTING = { short: "aqsln:f:", long: "all quiet size no-trunc latest filter= format= last=" };
const LOGS = { short: "tn:", long: "timestamps no-color tail= since= until=" };
const KUBECTL = {
  short: "Ao:n:l:c:p",
  long: "all-namespaces all-containers containers previous timestamps show-labels no-headers namespace= output= selector= field-selector= sort-by= container= tail= since=",
};

export const CONTAINERS: Rule[] = [
  {
    command: "docker ps|images",
    ...LISTING,
    check: anyWords,
    allows: ["docker ps -a --format {{.Names}}"],
    refuses: ["docker -H tcp://elsewhere.test ps", "docker ps --x"],
  },
  {
    command: "docker container|image|volume|network|compose ls|list",
    ...LISTING,
    allows: ["docker volume ls", "docker compose ls"],
    refuses: ["docker volume rm data"],
  },
  { command: "docker version|info", short: "f:", long: "format=", allows: ["docker info"], refuses: ["docker login"] },
  { command: "docker system df|info", short: "v", allows: ["docker system df -v"], refuses: ["docker system prune"] },
  {
    command: "docker volume|network inspect",
    short: "f:",
    long: "format=",
    check: anyWords,
    allows: ["docker network inspect bridge"],
    refuses: ["docker network rm x"],
  },
  {
    command: "docker inspect",
    short: "sf:",
    long: "size format=",
    check: declared,
    allows: ["docker inspect -f {{.State.Status}} gitea"],
    refuses: ["docker inspect claude-ops", 'docker inspect -f {{printf"%x".Config.Env}} gitea'],
  },
  {
    command: "docker container inspect",
    short: "sf:",
    long: "size format=",
    check: declared,
    allows: ["docker container inspect gitea"],
    refuses: ["docker container rm gitea"],
  },
  {
    command: "docker logs",
    ...LOGS,
    check: declared,
    allows: ["docker logs --tail 100 gitea"],
    refuses: ["docker logs -f gitea", "docker logs claude-ops"],
  },
  {
    command: "docker top",
    stopsAtOperand: true,
    check: (parsed, judge) =>
      declared(parsed, judge, parsed.operands.slice(0, 1)) ?? judge.inner(["ps", ...parsed.operands.slice(1)]),
    allows: ["docker top gitea", "docker top gitea -o pid,stat,wchan,args"],
    refuses: ["docker top gitea eww"],
  },
  {
    command: "docker port|diff",
    check: declared,
    allows: ["docker port gitea"],
    refuses: ["docker diff stranger"],
  },
  {
    command: "docker stats",
    short: "a",
    long: "all no-stream format=",
    check: (p) => (has(p, "--no-stream") ? undefined : "docker stats needs --no-stream"),
    allows: ["docker stats --no-stream"],
    refuses: ["docker stats"],
  },
  {
    command: "docker events",
    short: "f:",
    long: "since= until= filter=",
    check: (p) => (has(p, "--until") ? undefined : "docker events needs --until"),
    allows: ["docker events --since 1h --until 0s"],
    refuses: ["docker events"],
  },
  {
    command: "docker exec",
    stopsAtOperand: true,
    check: (parsed, judge) =>
      declared(parsed, judge, parsed.operands.slice(0, 1)) ?? judge.inner(parsed.operands.slice(1)),
    allows: ["docker exec gitea df -h", "docker exec gitea curl -s http://localhost:3000/"],
    refuses: [
      "docker exec gitea sh -c id",
      "docker exec gitea env",
      "docker exec -e LD_PRELOAD=x gitea ls",
      "docker exec gitea cat /proc/1/environ",
    ],
  },
  {
    command: "docker-compose|compose",
    short: "atp:f:",
    long: "all timestamps no-color project-name= file= tail= since=",
    check(parsed, judge) {
      const paths = valuesOf(parsed, "-f", "--file");
      for (const path of paths) judge.reads(path);
      if (!paths.every((path) => /^\/.*\.ya?ml$/.test(path))) return "-f must name a Compose file by its absolute path";
      const [verb = "", ...keys] = parsed.operands;
      if (verb === "logs" && (!keys.length || keys.some((key) => !judge.scope.service(key))))
        return "name the declared services whose logs you want";
      return /^(ps|logs|images|version)$/.test(verb) ? undefined : "only compose ps, logs and images are reads";
    },
    allows: ["docker compose -p shop ps", "docker-compose -f /srv/compose.yml logs --tail 50 gitea"],
    refuses: [
      "docker compose down",
      "docker compose config",
      "docker compose logs -f gitea",
      "docker compose -f /etc/shadow ps",
    ],
  },
  {
    command: "kubectl",
    ...KUBECTL,
    check: (p, j) =>
      kubectl(p, j) ??
      (/^(get|describe|logs|top|events|version|cluster-info|api-resources|rollout (status|history))( |$)/.test(
        p.operands.join(" "),
      )
        ? undefined
        : "that kubectl command is not a known read"),
    allows: ["kubectl get pods -A -o wide", "kubectl -n apps logs web --previous"],
    refuses: [
      "kubectl delete pod x",
      "kubectl get secrets -A",
      "kubectl get --raw /x",
      "kubectl get pods --kubeconfig=/tmp/x",
      "kubectl exec x -- id",
    ],
  },
  {
    command: "helm",
    short: "Aan:",
    long: "all all-namespaces failed pending namespace= max=",
    check: (p) =>
      /^(list|ls|status|history|version)$/.test(p.operands[0] ?? "")
        ? undefined
        : "only helm list, status and history are reads",
    allows: ["helm list -A", "helm history web -n apps"],
    refuses: ["helm uninstall web", "helm get values web", "helm list --kube-apiserver=x"],
  },
];
