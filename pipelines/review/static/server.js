// Talking to the server. The token is part of the page's own address, so all paths are relative.

const language = document.documentElement.lang;
const latest = new Map();

export async function ask(path, query = {}, posted = undefined) {
  const options = posted && {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(posted),
  };
  const response = await fetch(`${path}?${new URLSearchParams({ ...query, language })}`, options).catch(() => {
    throw new Error(document.body.dataset.unreachable);
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const json = async (...request) => (await ask(...request)).json();

// Fills an element with a piece of the page, in which the server has escaped all text.
// Returns false if a later request for that element has overtaken this one.
export async function fill(element, ...request) {
  const ticket = Symbol();
  latest.set(element.id, ticket);
  element.setAttribute("aria-busy", "true");
  try {
    const html = await (await ask(...request)).text();
    if (latest.get(element.id) !== ticket) return false;
    element.innerHTML = html;
    return true;
  } finally {
    if (latest.get(element.id) === ticket) element.removeAttribute("aria-busy");
  }
}
