import { dirname } from "node:path";
import { call } from "../lab/claude.js";
import { cluster } from "../lab/cluster.js";
import { run, test, until } from "../lab/lab.js";
import { installed, lacks } from "../lab/programs.js";
import { obedient } from "../lab/session.js";

const chart = (name, template) => ({
  [`apps/${name}/Chart.yaml`]: { apiVersion: "v2", name, version: "1.0.0" },
  [`apps/${name}/values.yaml`]: { colour: "red" },
  [`apps/${name}/templates/all.yaml`]: template,
});
const settings = (name, more) => ({
  apiVersion: "v1",
  kind: "ConfigMap",
  metadata: { name },
  data: { colour: "{{ .Values.colour }}", ...more },
});
const POD = {
  apiVersion: "v1",
  kind: "Pod",
  metadata: { name: "notes" },
  spec: { containers: [{ name: "app", image: "notes" }] },
};

test.skipIf(lacks("helm", "kube-apiserver", "etcd"))(
  "Helm upgrades a release, keeps its values, waits until it is ready, and installs nothing new",
  async ({ lab, expect }) => {
    const { api } = await cluster(lab);
    const helm = (...args) =>
      run("env", `HOME=${lab.env.HOME}`, installed("helm"), "--kubeconfig", lab.env.KUBECONFIG, "-n", "apps", ...args);
    const data = async (name) => JSON.parse(await api(`/api/v1/namespaces/apps/configmaps/${name}`)).data;
    const states = async () => JSON.parse(await helm("history", "notes", "-o", "json")).map(({ status }) => status);
    for (const name of ["notes", "wiki", "absent"]) lab.repo(chart(name, settings(name)));
    for (const name of ["notes", "wiki"])
      await helm("install", name, lab.path("repos/infra/apps", name), "--create-namespace", "--set", "colour=blue");
    lab.repo({ "apps/notes/templates/pod.yaml": POD, "green.yaml": { colour: "green" } });
    lab.env.PATH += `:${dirname(installed("helm"))}`;
    const { act, daemon } = await obedient(lab);
    const upgrade = (service, more) =>
      call("helm_upgrade", { service, chart: `infra/apps/${service}`, namespace: "apps", ...more });

    expect((await lab.cli("doctor")).stdout).toMatch(/ok +Helm +v\d/);
    expect(await act(1, call("run_command", { argv: ["helm", "list", "-A"] }))).toEqual([
      expect.stringMatching(/notes\s+apps\s+1\s/),
    ]);
    expect(await act(2, upgrade("notes"))).toEqual([expect.stringContaining("needs Tier 3")]);
    expect(await act(3, upgrade("notes", { namespace: "--post-renderer=x" }), upgrade("absent"))).toEqual([
      expect.stringMatching(/^Not run/),
      expect.stringContaining("has no deployed releases"),
    ]);

    const upgrading = act(3, upgrade("notes"));
    const pod = "/api/v1/namespaces/apps/pods/notes";
    await until(async () => JSON.parse(await api(pod)).kind === "Pod");
    expect(await states()).toEqual(["deployed", "pending-upgrade"]);
    await api(`${pod}/status`, { status: { phase: "Running", conditions: [{ type: "Ready", status: "True" }] } });
    expect(await upgrading).toEqual([expect.stringContaining("STATUS: deployed")]);
    expect(await data("notes")).toEqual({ colour: "blue" });
    expect((await daemon.list("events?service=notes")).map(({ message }) => message)).toContainEqual(
      expect.stringContaining(
        `helm upgrade notes ${lab.path("repos/infra/apps/notes")} --namespace apps --reuse-values --wait --timeout 5m`,
      ),
    );
    expect(await act(3, upgrade("notes"))).toEqual([expect.stringContaining("1 redeployment")]);
    expect(await states()).toEqual(["superseded", "deployed"]);

    await act(3, upgrade("wiki", { values: ["infra/green.yaml"] }));
    expect(await data("wiki")).toEqual({ colour: "green" });
  },
);
