openapi: 3.1.0
info:
  title: Ephemeral chat
  version: '1'
  description: What the gateway needs to meter and check requests for messages that expire. The API has no scopes.
servers:
  - url: /v1

paths:
  /chats:
    get:
      summary: List the caller's chats
      x-units-cost: 1

  /messages:
    get:
      summary: List a chat's messages, newest first
      x-units-cost: 1
      parameters:
        - {name: chat_id, in: query, required: true, schema: {type: string, minLength: 1}}
        - {name: before, in: query, schema: {type: string, format: date-time}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 50, default: 20}}
    post:
      summary: Send a message
      x-units-cost: 3
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [recipient_id, content]
              properties:
                recipient_id: {type: string, minLength: 1}
                content: {type: string, minLength: 1}

  /messages/{message_id}/read:
    put:
      summary: Report that a message was on screen
      description: The backend judges whether the viewing was enough (80 % for 3 s), since a repeat must succeed either way.
      x-units-cost: 3
      parameters:
        - {name: message_id, in: path, required: true, schema: {type: string}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [displayed_duration_ms, viewport_exposure]
              properties:
                displayed_duration_ms: {type: integer, minimum: 0}
                viewport_exposure: {type: number, minimum: 0, maximum: 1}
