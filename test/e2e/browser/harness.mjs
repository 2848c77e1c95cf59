// What the console's tests share. console_test.go starts the gateway and sets the environment.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { chromium } from "playwright-core";

export const { GATEWAY_URL, FULL_TOKEN, READ_TOKEN, LAST_MONTH } = process.env;
export const CONSOLE_URL = `${GATEWAY_URL}/console/`;

const PATIENCE_MS = Number(process.env.PATIENCE_MS);

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: ["--disable-gpu", "--disable-quic"] });
after(() => browser.close());

/** Runs a test in a new browser profile. It fails on a script error, a breach of the policy or a request to another host. */
export function scenario(name, body, options = {}) {
  test(name, async () => {
    const context = await browser.newContext(options);
    context.setDefaultTimeout(PATIENCE_MS);
    const page = await context.newPage();
    const problems = [];
    page.on("pageerror", (error) => problems.push(error.stack));
    page.on("console", (message) => /Content Security Policy|Trusted/.test(message.text()) && problems.push(message.text()));
    page.on("request", (request) => request.url().startsWith(CONSOLE_URL.slice(0, -1)) || problems.push(request.url()));
    try {
      await body(page);
    } catch (error) {
      console.log(problems, await page.locator("body").ariaSnapshot());
      throw error;
    } finally {
      await context.close();
    }
    assert.deepEqual(problems, []);
  });
}

/** Signs in through the address, and goes on to a page. */
export async function open(page, token, fragment) {
  await page.goto(`${CONSOLE_URL}#token=${encodeURIComponent(token)}`);
  await heading(page, "Accounts").waitFor();
  if (fragment) await page.goto(CONSOLE_URL + fragment);
}

export const heading = (page, name) => page.getByRole("heading", { level: 1, name, exact: true });
export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const field = (within, name) => within.getByLabel(name, { exact: true });
export const region = (page, name) => page.getByRole("region", { name, exact: true });
export const row = (within, hasText) => within.locator("tbody tr").filter({ hasText });

/** Waits until each text is shown, as the whole text of an element. */
export async function sees(within, ...texts) {
  for (const text of texts) await within.getByText(text, { exact: true }).first().waitFor();
}

/** Calls a management route with the full token. */
export async function manage(method, route, body) {
  const headers = { Authorization: `Bearer ${FULL_TOKEN}`, "Content-Type": "application/json" };
  const response = await fetch(`${CONSOLE_URL}quotagate/${route}`, { method, headers, body: JSON.stringify(body) });
  assert.ok(response.ok, `${method} ${route}: ${response.status}`);
  return response.json();
}

/** Returns the status of a call to the metered API. */
export async function statusWith(secret) {
  const response = await fetch(`${GATEWAY_URL}/things`, { headers: { "X-Api-Key": secret } });
  await response.text();
  return response.status;
}
