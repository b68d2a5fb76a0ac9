apiVersion: v2
name: narthex
description: A federation broker for OIDC and SAML apps. It takes the values of Dex's chart.
type: application
version: 0.1.0
appVersion: '0.1.0'
