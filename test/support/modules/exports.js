export default (a, b) => a + b;
export const twice = async (n) => 2 * n;
