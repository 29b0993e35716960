/** Writes a timeline as one HTML page. Names enter the page only as JSON, and its script inserts them only as text. */
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Timeline } from '../report/index.ts';

/** The build puts the page's script and style in a folder beside this module. */
function asset(name: string): string {
  return readFileSync(new URL(`./page/${name}`, import.meta.url), 'utf8');
}

function cspHashOf(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

export function reportPage(timeline: Timeline): string {
  const [script, style] = [asset('report.js'), asset('report-style.css')];
  const policy = `default-src 'none'; script-src ${cspHashOf(script)}; style-src ${cspHashOf(style)}`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Escapement trace</title>
<style>${style}</style>
</head>
<body>
<noscript>This report needs JavaScript.</noscript>
<script type="application/json" id="timeline">${JSON.stringify(timeline).replaceAll('<', '\\u003c')}</script>
<script>${script}</script>
</body>
</html>
`;
}
