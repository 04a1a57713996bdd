const UNTRUSTED = /^(UNABLE_TO_|(DEPTH_ZERO_)?SELF_SIGNED)/;
const UNFIT = /^(ERR_TLS_CERT_ALTNAME_INVALID|CERT_)/;

export const isBadCertificate = ({ code = "" }: NodeJS.ErrnoException): boolean =>
  UNTRUSTED.test(code) || UNFIT.test(code);

export const certificateRemedy = ({ code = "" }: NodeJS.ErrnoException): string =>
  UNTRUSTED.test(code)
    ? "Put its CA's certificate in the file that NODE_EXTRA_CA_CERTS names."
    : "Use a name that the certificate has, or renew it.";
