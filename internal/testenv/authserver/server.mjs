// oidc-provider on a loopback port, set up by authserver.go through the JSON in its one argument.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import Provider from 'oidc-provider';

const { port, issuer, redirect, secret, scopes } = JSON.parse(process.argv[2]);
const cookieKey = randomUUID();

const userClient = (client_id) => ({
  client_id,
  token_endpoint_auth_method: 'none',
  grant_types: ['authorization_code', 'refresh_token'],
  redirect_uris: [redirect],
});
const serviceClient = (client_id, grant_types) => ({ client_id, client_secret: secret, grant_types, response_types: [] });

function newKey() {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return { ...privateKey.export({ format: 'jwk' }), kid: randomUUID(), use: 'sig', alg: 'ES256' };
}

// The first key signs. Tokens and grants are in the module's own memory, so they outlive a Provider.
function newProvider(keys) {
  const made = new Provider(issuer, {
    jwks: { keys },
    cookies: { keys: [cookieKey] },
    clientDefaults: { id_token_signed_response_alg: 'ES256' },
    clients: [
      ...['app', 'app-jwt', 'agent'].map(userClient),
      ...['service', 'service-jwt'].map((id) => serviceClient(id, ['client_credentials'])),
      serviceClient('gateway', []),
    ],
    pkce: { required: () => true },
    issueRefreshToken: () => true,
    expiresWithSession: () => false,
    findAccount: (ctx, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
    extraTokenClaims: (ctx, token) => ({
      org_id: token.accountId?.split('@')[1],
      actor_type: token.clientId === 'agent' ? 'agent' : undefined,
    }),
    ttl: { AccessToken: 3600, ClientCredentials: 3600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      revocation: { enabled: true },
      introspection: { enabled: true, allowedPolicy: (ctx, client) => client.clientId === 'gateway' },
      resourceIndicators: {
        enabled: true,
        useGrantedResource: () => true,
        getResourceServerInfo: (ctx, resource, client) => ({
          scope: scopes,
          accessTokenFormat: client.clientId.endsWith('-jwt') ? 'jwt' : 'opaque',
        }),
      },
    },
  });
  made.on('server_error', (ctx, err) => console.error(err));
  return made;
}

let keys = [newKey()];
let provider = newProvider(keys);
let serve = provider.callback();

// signIn stands for the user: the one in login_hint, who consents to everything.
async function signIn(req, res) {
  const { params } = await provider.interactionDetails(req, res);
  const grant = new provider.Grant({ accountId: params.login_hint, clientId: params.client_id });
  grant.addOIDCScope('openid');
  if (params.resource) grant.addResourceScope(params.resource, scopes);
  const result = { login: { accountId: params.login_hint }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(req, res, result);
}

createServer((req, res) => {
  if (req.url.startsWith('/interaction/')) {
    signIn(req, res).catch((err) => res.writeHead(500).end(String(err)));
  } else if (req.url === '/rotate-keys') {
    keys = [newKey(), keys[0]];
    provider = newProvider(keys);
    serve = provider.callback();
    res.end('{}');
  } else {
    serve(req, res);
  }
}).listen(port, '127.0.0.1');
