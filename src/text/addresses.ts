export const hostnameIn = (target: string): string | undefined => {
  const url = target.includes("://") ? target.replace(/^[\w+]+:/, "http:") : `http://${target}`;
  return URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\]$|\.$/g, "") : undefined;
};
