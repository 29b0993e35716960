const { task } = require('escapement');

module.exports = { triple: task(__filename, (n) => 3 * n) };
