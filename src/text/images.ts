/** Podman names an image in full, as in `docker.io/library/nginx:latest`. */
export const shortImageName = (image: string | undefined): string | undefined =>
  image
    ?.replace(/^(docker\.io|localhost)\//, "")
    .replace(/^library\//, "")
    .replace(/:latest$/, "");

/** Without its tag, which is often a variable, or has moved on since. */
export const repositoryOf = (image: string | undefined): string | undefined =>
  shortImageName(image?.replace(/@.*|:[^/]*$/g, ""));
