// Requests to the public routes. The token stays in this tab's storage, and travels only in a header.

const RETRIES = 40;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (text) => sessionStorage.setItem("token", text.trim().replace(/\p{Cc}/gu, "?")),
};

// Without a body this is a GET. A `patient` request outlasts a server that is busy, or still preparing.
export async function ask(path, body, patient = false) {
  for (let attempt = 1; ; attempt++) {
    const sent = token.get();
    const headers = sent ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(sent))}` } : {};
    const request = body ? { method: "POST", body: JSON.stringify(body), headers } : { headers };
    const response = await fetch(`v1/models${path}`, request).catch(() => {
      throw new Refusal(0, "The server cannot be reached.");
    });
    const answer = await response.json().catch(() => null);
    if (response.ok && answer) return answer;
    if (response.status === 401 && sent !== token.get()) continue;
    if (response.status !== 503 || !patient || attempt === RETRIES) {
      throw new Refusal(response.status, answer?.error?.message ?? `The server answered ${response.status}.`);
    }
    await new Promise((resume) => setTimeout(resume, 1000));
  }
}

export const pathOf = (model, version) => `/${encodeURIComponent(model)}${version ? `@${encodeURIComponent(version)}` : ""}`;

// Text that a spreadsheet would run as a formula gets an apostrophe.
function cell(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
}

export function download(name, rows) {
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  const file = new Blob(lines.map((line) => `${line.map(cell).join(",")}\n`), { type: "text/csv" });
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
