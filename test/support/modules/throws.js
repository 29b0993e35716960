throw Object.assign(new RangeError('thrown on import'), { code: 'E_IMPORT' });
