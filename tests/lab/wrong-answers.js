// What a proxy, a login page or a dying server sends in the place of an answer.

function endless(response, piece) {
  const write = () => {
    while (!response.destroyed && response.write(piece));
  };
  response.on("drain", write);
  write();
}

const JSON_TYPE = { "content-type": "application/json" };

export const WRONG_ANSWERS = {
  HTML: (response, status) =>
    response.writeHead(status, { "content-type": "text/html" }).end("\n<html>\n\nSign in</html>"),
  empty: (response, status) => response.writeHead(status, JSON_TYPE).end(),
  cut: (response, status) =>
    response.writeHead(status, { ...JSON_TYPE, "content-length": 999 }).write('{"a":', () => response.destroy()),
  endless: (response, status) => endless(response.writeHead(status, JSON_TYPE), "x".repeat(65_536)),
  slow: (response, status) => response.writeHead(status, JSON_TYPE).write("{"),
  reset: (response) => response.socket.resetAndDestroy(),
  "bad line, then cut": (response, status) =>
    response.writeHead(status, JSON_TYPE).write("nonsense\n", () => response.destroy()),
  "410 in a stream": (response) => response.writeHead(200, JSON_TYPE).write('{"type":"ERROR","object":{"code":410}}\n'),
};
