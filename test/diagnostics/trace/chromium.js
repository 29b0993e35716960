import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { run, test } from '../../support/harness.js';
import { programAt, scratch } from '../../support/tracing/tracing.js';

const chromium =
  process.env.CHROMIUM ??
  process.env.PATH.split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
    .find(existsSync);

export function testInChromium(title, body) {
  if (chromium !== undefined || process.env.REQUIRE_CHROMIUM) test(title, body);
  else test.skip(`${title} (skipped: install chromium, or set CHROMIUM to a browser's path)`, body);
}

/** Opens a report, and resolves with what probe.js finds there. */
export async function probePage(t, page) {
  if (chromium === undefined) throw new Error('REQUIRE_CHROMIUM is set, and there is no chromium on PATH.');
  const [folder, probe] = [scratch(t), readFileSync(programAt('probe.js'), 'utf8')];
  // The page's content security policy stays in force, with the probe added as one more allowed script.
  const allowed = `script-src 'sha256-${createHash('sha256').update(probe).digest('base64')}'`;
  const file = join(folder, 'probed.html');
  writeFileSync(
    file,
    page
      .replace('script-src', allowed)
      .replace(/<\/body>\n<\/html>\n$/, (end) => `<script>${probe}</script>${end}`),
  );
  const { stdout, stderr } = await run(chromium, [
    ...'--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking'.split(' '),
    ...'--disable-component-update --disable-sync --enable-logging=stderr --window-size=1200,900'.split(' '),
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
    `--user-data-dir=${join(folder, 'profile')}`,
    '--dump-dom',
    pathToFileURL(file).href,
  ]);
  t.notRegex(stderr, /CONSOLE/);
  t.regex(stdout, /data-found/, stderr);
  return JSON.parse(decodeURIComponent(stdout.match(/data-found="(.*?)"/)[1]));
}
