import { anyWords, type Parsed, type Rule, valuesOf } from "./rule.ts";

const DIGITS = "0123456789";

// `ps e` prints every process's environment, and procps falls back to that reading for some dashed forms too.
function ps(parsed: Parsed): string | undefined {
  const words = [...parsed.operands];
  while (words.length) {
    const word = words.shift() ?? "";
    if (/^--(sort|format|pid|ppid|user)=[\w%,+:=-]+$|^--(forest|no-headers?)$/.test(word)) continue;
    if (/^(-[eAww]*[opCuU]|[axww]*o|--(sort|pid|ppid|user))$/.test(word)) {
      if (!/^[\w%,+:=.-]+$/.test(words.shift() ?? "")) return `${word} needs a plain value`;
    } else if (!/^(-?[auxfww]+|-[eAfFlHLTjww]+)$/.test(word)) return `"${word}" is not known to only list processes`;
  }
  const dashedE = parsed.operands.some((word) => /^-[a-zA-Z]*e/.test(word) && !word.startsWith("--"));
  if (dashedE && parsed.operands.some((word) => /^-?[auxfw]*[xu][auxfw]*$/.test(word)))
    return "that mix of flags prints environments";
  return parsed.operands.some((word) => /environ/.test(word)) ? "that prints environments" : undefined;
}

const SYSTEMCTL = {
  short: "alqn:t:p:",
  long: "all full quiet no-pager no-legend plain failed value user reverse lines= type= state= property=",
};

export const SYSTEM: Rule[] = [
  { command: "uptime", short: "ps", long: "pretty since", allows: ["uptime -p"], refuses: ["uptime /etc/shadow"] },
  {
    command: "whoami|nproc|lscpu|lsmem|lsmod|sensors|getenforce|hostnamectl|timedatectl|true",
    allows: ["nproc", "timedatectl"],
    refuses: ["timedatectl set-time 10:00", "sensors -s"],
  },
  {
    command: "hostnamectl|timedatectl status|show|timesync-status",
    allows: ["timedatectl status"],
    refuses: ["hostnamectl hostname x"],
  },
  { command: "hostname", short: "fIis", allows: ["hostname -I"], refuses: ["hostname evil", "hostname -F /tmp/x"] },
  { command: "uname", short: "asrvmnop", long: "all", allows: ["uname -a"], refuses: ["uname --x"] },
  {
    command: "id|groups|which",
    short: "ugGna",
    check: anyWords,
    allows: ["id www-data", "which docker"],
    refuses: ["id -Z"],
  },
  { command: "who|w", short: "abhHr", allows: ["who -b"], refuses: ["who /etc/shadow"] },
  {
    command: "last",
    short: `xFn:${DIGITS}`,
    check: anyWords,
    allows: ["last -x -n 5 reboot"],
    refuses: ["last -f /etc/shadow"],
  },
  {
    command: "date",
    short: "uR",
    long: "utc iso-8601? rfc-3339=",
    check: ({ operands }) => (operands.every((word) => word.startsWith("+")) ? undefined : "that sets the clock"),
    allows: ["date -u +%s"],
    refuses: ["date -s now", "date 010100002030", "date --set=now", "date -f /etc/shadow"],
  },
  {
    command: "free",
    short: "bkmghwtl",
    long: "human mega giga si total wide",
    allows: ["free -h"],
    refuses: ["free -s 1"],
  },
  {
    command: "vmstat|iostat|mpstat",
    short: "sdwaxhmztcS:P:",
    check: anyWords,
    allows: ["vmstat 1 3", "iostat -xz 1 2"],
    refuses: ["vmstat --x"],
  },
  {
    command: "ps",
    raw: true,
    check: ps,
    allows: ["ps aux --sort=-%mem", "ps -eo pid,rss,cmd", "ps -ef", "ps -p 1 -o etime"],
    refuses: ["ps auxe", "ps eww", "ps -ex", "ps -o environ"],
  },
  {
    command: "pgrep|pidof",
    short: "aflxcnou:P:",
    check: anyWords,
    allows: ["pgrep -af nginx"],
    refuses: ["pgrep --signal 9 x", "pgrep -F /etc/shadow"],
  },
  { command: "pstree", short: "aplu", check: anyWords, allows: ["pstree -p"], refuses: ["pstree -Z"] },
  {
    command: "top",
    short: "bcHin:o:p:w:",
    check: (parsed) =>
      valuesOf(parsed, "-b").length && valuesOf(parsed, "-n").length && !parsed.operands.length
        ? undefined
        : "top needs -b and -n",
    allows: ["top -bn1"],
    refuses: ["top"],
  },
  {
    command: "dmesg",
    short: "THkxtl:",
    long: "ctime level= human kernel nopager since=",
    allows: ["dmesg -T --level=err,warn"],
    refuses: ["dmesg -C", "dmesg -Tc", "dmesg -n 1", "dmesg -F /etc/shadow"],
  },
  {
    command: "df",
    short: "hHikmPTlat:x:",
    long: "human-readable inodes total local output? type= exclude-type=",
    check: anyWords,
    allows: ["df -hT /var"],
    refuses: ["df --sync"],
  },
  {
    command: "lsblk",
    short: "afmpbdJo:",
    long: "fs json output=",
    check: anyWords,
    allows: ["lsblk -f"],
    refuses: ["lsblk --sysroot /x"],
  },
  {
    command: "findmnt",
    short: "lnJDt:T:o:",
    long: "json df target= types=",
    check: anyWords,
    allows: ["findmnt -T /srv"],
    refuses: ["findmnt -F /etc/shadow"],
  },
  {
    command: "mount",
    short: "lt:",
    allows: ["mount", "mount -t nfs"],
    refuses: ["mount -a", "mount /srv", "mount -o remount,rw /"],
  },
  { command: "mountpoint", short: "qd", check: anyWords, allows: ["mountpoint /srv"], refuses: ["mountpoint --x"] },
  {
    command: "swapon",
    long: "show",
    short: "s",
    check: (p) => (p.flags.length && !p.operands.length ? undefined : "swapon needs --show"),
    allows: ["swapon --show"],
    refuses: ["swapon -a", "swapon /f"],
  },
  {
    command: "lsof",
    short: "nPtap:u:c:i",
    check: ({ operands }) =>
      operands.every((word) => /^[/:]|^(TCP|UDP|\+L1$)/.test(word))
        ? undefined
        : "lsof takes only paths and ports here",
    allows: ["lsof -nP -i :443", "lsof +L1"],
    refuses: ["lsof -Db/tmp/x", "lsof +m /tmp/x"],
  },
  {
    command: "zpool status|list|iostat",
    short: "vxHPpo:",
    check: anyWords,
    allows: ["zpool status -x"],
    refuses: ["zpool status -c x", "zpool scrub tank"],
  },
  {
    command: "zfs list",
    short: "rHpt:o:s:d:",
    check: anyWords,
    allows: ["zfs list -t snapshot"],
    refuses: ["zfs destroy tank"],
  },
  {
    command: "smartctl",
    short: "HaAixd:",
    long: "health all info attributes scan",
    check: anyWords,
    allows: ["smartctl -H /dev/sda"],
    refuses: ["smartctl -t long /dev/sda", "smartctl -s off /dev/sda"],
  },
  { command: "pvs|vgs|lvs|nvidia-smi", allows: ["lvs"], refuses: ["nvidia-smi -r", "lvs --config x"] },
  {
    command: "sysctl",
    short: "na",
    check: ({ operands }) => (operands.every((word) => /^[\w.-]+$/.test(word)) ? undefined : "that sets a value"),
    allows: ["sysctl vm.swappiness"],
    refuses: ["sysctl vm.swappiness=1", "sysctl -w a=1", "sysctl -p"],
  },
  {
    command:
      "systemctl status|show|cat|is-active|is-enabled|is-failed|is-system-running|list-units|list-unit-files|list-timers|list-dependencies|list-sockets|list-jobs",
    ...SYSTEMCTL,
    check: anyWords,
    allows: ["systemctl status nginx --no-pager -l", "systemctl list-units --state=failed"],
    refuses: ["systemctl status -H other nginx", "systemctl restart nginx", "systemctl --no-pager stop nginx"],
  },
  {
    command: "systemctl",
    ...SYSTEMCTL,
    allows: ["systemctl --failed"],
    refuses: ["systemctl reboot", "systemctl -q reboot"],
  },
  {
    command: "journalctl",
    short: "xekrqbalu:n:p:o:t:g:S:U:1",
    long: "no-pager no-hostname utc reverse quiet dmesg catalog pager-end disk-usage list-boots user boot? unit= lines= priority= output= identifier= grep= since= until=",
    check: ({ operands }) =>
      operands.every((word) => /^[A-Z_]+=|^\d+$/.test(word)) ? undefined : "journalctl takes only FIELD=value here",
    allows: ["journalctl -u nginx -n 100 --no-pager", "journalctl -xeu docker", "journalctl -b -1 -p err"],
    refuses: [
      "journalctl --vacuum-time=1s",
      "journalctl --vacuum-t 1s",
      "journalctl --rotate",
      "journalctl -f",
      "journalctl --cursor-file=/etc/x",
      "journalctl -n --rotate",
    ],
  },
  {
    command: "dpkg",
    short: "ls",
    check: (p) => (p.flags.length ? undefined : "dpkg needs -l or -s"),
    allows: ["dpkg -l nginx"],
    refuses: ["dpkg -r nginx", "dpkg -l --pre-invoke=x"],
  },
  {
    command: "crontab",
    short: "lu:",
    check: (p) => (valuesOf(p, "-l").length && !p.operands.length ? undefined : "that replaces the crontab"),
    allows: ["crontab -l"],
    refuses: ["crontab -r", "crontab /tmp/x", "crontab"],
  },
];
