// The static site's stand-in for the server: the same Python, under Pyodide.

const root = new URL("..", import.meta.url);
const tell = (message) => postMessage(JSON.stringify(message));

async function fetched(url, options) {
  const response = await fetch(new URL(url, root), options);
  if (!response.ok) throw new Error(`${response.url} gave the status ${response.status}`);
  return response;
}

/** Python's `import` cannot wait for a promise, but a worker may block. */
function download(name, url) {
  tell({ progress: { text: `Loading ${name}…` } });
  const request = new XMLHttpRequest();
  request.open("GET", url, false);
  request.responseType = "arraybuffer";
  try {
    request.send();
    return request.status === 200 ? new Uint8Array(request.response) : undefined;
  } catch {
    return undefined; // Python refuses the command, and names the address.
  }
}

async function start(draft) {
  const stage = (text, done) => tell({ progress: { text, done } });
  stage("Loading Python…", 0.05);
  const site = await (await fetched("site.json", { cache: "no-cache" })).json();
  const indexURL = new URL(site.pyodide, root).href;
  const { loadPyodide } = await import(`${indexURL}pyodide.mjs`);
  const [pyodide, sources, lock] = await Promise.all([
    loadPyodide({ indexURL }),
    fetched(site.archives.arael.url).then((response) => response.arrayBuffer()),
    fetched(`${indexURL}pyodide-lock.json`).then((response) => response.json()),
  ]);
  stage("Loading NumPy…", 0.4);
  await pyodide.loadPackage("numpy", { messageCallback() {} });
  stage("Loading the solver…", 0.7);
  const extractDir = pyodide.runPython("import sysconfig; sysconfig.get_path('purelib')");
  pyodide.unpackArchive(sources, "zip", { extractDir });
  const { Standalone } = pyodide.pyimport("arael_sketch._editor.standalone");
  const { file_name, sha256 } = lock.packages.scipy;
  const { ezdxf } = site.archives;
  const archives = {
    scipy: { url: indexURL + file_name, sha256 },
    ezdxf: { ...ezdxf, url: new URL(ezdxf.url, root).href },
  };
  const editor = Standalone(JSON.stringify(archives), (name) => download(name, archives[name].url));
  postMessage(editor.start(draft));
  return editor;
}

function serve(editor) {
  self.onmessage = ({ data }) => {
    try {
      postMessage(editor.answer(data));
    } catch (error) {
      const message = `The editor failed: ${error.message.trim().split("\n").at(-1)}`;
      tell({ reply: { refusal: { message, reason: "link", blockers: [] } } });
    }
  };
}

// The first message is the draft to start from.
self.onmessage = ({ data }) =>
  start(data).then(serve, (error) => tell({ failure: `The editor could not start: ${error}` }));
