import { LOGIN_ADVICE, RegistryLogins } from "../../hosts/registry-logins.ts";
import type { Row, Subject } from "./rows.ts";

const WHAT = "Registry logins";

/** No fault, since only the rollback of a private image that has been removed needs a login. */
export async function registryRows({ config, secrets }: Subject): Promise<Row[]> {
  const logins = RegistryLogins.read(config.dockerConfigDir, secrets);
  if (logins.problem) return [["note", WHAT, `${logins.problem}. ${LOGIN_ADVICE}`]];
  return logins.registries.map((registry) =>
    logins.loginFor(registry)
      ? ["ok", WHAT, `${logins.path} has a login for ${registry}`]
      : ["note", WHAT, `${logins.whyNoLogin(registry)}. ${LOGIN_ADVICE}`],
  );
}
