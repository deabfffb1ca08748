// Asks the router.

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Returns null if there is no good answer in time.
 * @param {string} path
 */
export async function getJSON(path) {
  try {
    // The page's own address may hold a password, which fetch would refuse.
    const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(5000) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}
